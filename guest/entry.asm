; The guest's assembly: the image header, the entry point that calls C, the descriptor tables and
; all trap handlers.
;
; Software KVM interprets ring 0 code, so each instruction here costs about a microsecond there.

%include "abi.inc"

MSR_APIC_BASE       equ 0x1b
MSR_X2APIC_SPURIOUS equ 0x80f
APIC_X2APIC_ON      equ 3 << 10
APIC_SOFTWARE_ON    equ 1 << 8
MSR_ACCESS_BYTES    equ 2               ; the length of RDMSR, and of WRMSR

; The linker puts this section first, so the assembler can compute absolute addresses. An IDT gate
; needs that, because it holds its handler's address in pieces.
%define ADDRESS(label) (ABI_IMAGE_BASE + (label - $$))

%define SCRATCH rax, rcx, rdx, rsi, rdi, r8, r9, r10, r11
SCRATCH_BYTES equ 9 * 8

%macro push_all 1-*
    %rep %0
        push %1
        %rotate 1
    %endrep
%endmacro

%macro pop_all 1-*
    %rep %0
        %rotate -1
        pop %1
    %endrep
%endmacro

extern guest_main, guest_interrupt

bits 64
default rel
section .entry progbits alloc exec write align=16

    dd ABI_MAGIC, ABI_VERSION
    dq ADDRESS(entry)

entry:                                  ; RDI = struct abi_vcpu
    lgdt [gdt_pointer]
    lidt [idt_pointer]
    cmp dword [rdi + ABI_VCPU_CALL_OFFSET], ABI_CALL_PORT
    je .enter_ring
    ; KVM finds a kick's target in its APIC map. Enabling the x2APIC makes KVM rebuild the map,
    ; which then includes every vCPU. The x2APIC also allows APIC ids above 254.
    mov ecx, MSR_APIC_BASE
    rdmsr
    or eax, APIC_X2APIC_ON
    wrmsr
    mov ecx, MSR_X2APIC_SPURIOUS
    mov eax, APIC_SOFTWARE_ON | ABI_VECTOR_SPURIOUS
    xor edx, edx
    wrmsr
.enter_ring:
    ; Enable interrupts even if none can arrive, because Bochs never preempts a guest that has them
    ; disabled.
    lea rax, [rdi + ABI_VCPU_BYTES]
    cmp dword [rdi + ABI_VCPU_RING_OFFSET], 0
    jne .ring3
    mov rsp, rax
    sti
    jmp main
.ring3:
    push ABI_RING3_DATA
    push rax
    push ABI_RING3_RFLAGS
    push ABI_RING3_CODE
    push ADDRESS(main)
    iretq

main:
    call guest_main
.done:
    out ABI_PORT_DONE, eax
    jmp .done

; halt_open halts "open" to interrupts: it enables them first. halt leaves them as they are.
halt_open:
    sti
halt:
    hlt
return:
    iretq

; If an interrupt arrives before the HLT has begun, guest_interrupt restarts this function.
global machine_halt_unless, machine_halt_unless_end
machine_halt_unless:
    cmp [rsi], rdx
    je machine_halt_unless_end
    hlt
machine_halt_unless_end:
    ret

call_intel:
    vmcall
    iretq

call_amd:
    vmmcall
    iretq

write_msr:
    wrmsr
    iretq

%macro interrupt 1                      ; its vector
    push_all SCRATCH                    ; with the frame, this aligns RSP for C
    cld
    mov rdi, rsp                        ; round RSP down to the struct abi_vcpu
    and rdi, -ABI_VCPU_BYTES
    mov esi, %1
    lea rdx, [rsp + SCRATCH_BYTES]      ; the frame
    call guest_interrupt
    pop_all SCRATCH
    iretq
%endmacro

timer:
    interrupt ABI_VECTOR_TIMER

ipi:
    interrupt ABI_VECTOR_IPI

host:
    interrupt ABI_VECTOR_HOST

nmi:
    interrupt ABI_VECTOR_NMI

; With ABI_MAY_FAULT in R11, a #GP skips the RDMSR or WRMSR that raised it, and clears R11.
protection_fault:
    cmp r11, ABI_MAY_FAULT
    jne exception_13
    pop r11                             ; the error code, which is 0
    add qword [rsp], MSR_ACCESS_BYTES
    iretq

%assign v 0
%rep 32
exception_%[v]:
    %if !(v = 8 || (v >= 10 && v <= 14) || v = 17 || v = 21 || v = 29 || v = 30)
        push 0                          ; the processor pushes no error code for this one
    %endif
    mov eax, v
    jmp fault
    %assign v v + 1
%endrep

; Reports the exception in EAX to the host. With ABI_CATCH in R11, jumps to R10 instead.
fault:
    cmp r11, ABI_CATCH
    je .catch
    pop rsi
    pop rdx
    mov rcx, cr2
.report:
    out ABI_PORT_FAULT, eax
    jmp .report
.catch:
    mov rsp, [rsp + 4 * 8]              ; past the error code, RIP, CS and RFLAGS
    jmp r10

; The compiler may call memcpy and memset even in freestanding code.
global memcpy, memset
memcpy:
    mov rax, rdi
    mov rcx, rdx
    rep movsb
    ret

memset:
    mov r8, rdi
    mov eax, esi
    mov rcx, rdx
    rep stosb
    mov rax, r8
    ret

align 16
gdt:
    dq 0, 0
    dq 0x00af9b000000ffff               ; ABI_RING0_CODE
    dq 0x00cf93000000ffff               ; ABI_RING0_DATA
    dq 0
    dq 0x00cff3000000ffff               ; ABI_RING3_DATA
    dq 0x00affb000000ffff               ; ABI_RING3_CODE
gdt_pointer:
    dw $ - gdt - 1
    dq ADDRESS(gdt)

%macro gate 2                           ; handler, the outermost ring that may raise it
    dw ADDRESS(%1) & 0xffff, ABI_RING0_CODE, 0x8e00 | %2 << 13, ADDRESS(%1) >> 16
    dq 0
%endmacro

align 16
idt:
%assign v 0
%rep ABI_VECTOR_SPURIOUS + 1
    %if v = ABI_GATE_HALT
        gate halt, 3
    %elif v = ABI_GATE_HALT_OPEN
        gate halt_open, 3
    %elif v = ABI_GATE_VMCALL
        gate call_intel, 3
    %elif v = ABI_GATE_VMMCALL
        gate call_amd, 3
    %elif v = ABI_GATE_WRMSR
        gate write_msr, 3
    %elif v = ABI_VECTOR_TIMER
        gate timer, 0
    %elif v = ABI_VECTOR_IPI
        gate ipi, 0
    %elif v = ABI_VECTOR_HOST
        gate host, 0
    %elif v = ABI_VECTOR_NMI
        gate nmi, 0
    %elif v = 13
        gate protection_fault, 0
    %elif v < 32
        gate exception_%[v], 0
    %else
        gate return, 0
    %endif
    %assign v v + 1
%endrep
idt_pointer:
    dw $ - idt - 1
    dq ADDRESS(idt)

section .note.GNU-stack noalloc noexec nowrite progbits
