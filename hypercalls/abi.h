/*
 * The contract between guest and host. The Makefile turns the numeric ABI_ macros into NASM
 * definitions, so each stays a bare number on one line. Any change raises ABI_VERSION.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define ABI_MAGIC 0x6e697073
#define ABI_VERSION 5

/* Memory is identity-mapped from here up. Nothing is mapped below, so a null pointer faults. */
#define ABI_IMAGE_BASE 0x200000
#define ABI_IMAGE_BYTES 0x100000

/* Each vCPU owns an aligned block: struct abi_vcpu, then the trap stack, then the main stack. */
#define ABI_VCPU_BYTES 0x8000
#define ABI_TRAP_STACK_TOP 0x2000

/* Linux's selectors, which software back ends can run without translating. */
#define ABI_RING0_CODE 0x10
#define ABI_RING0_DATA 0x18
#define ABI_RING3_DATA 0x2b
#define ABI_RING3_CODE 0x33

/* Ring 3 has interrupts on, and IOPL 3 so that it can mask them. */
#define ABI_RING3_RFLAGS 0x3202

/* Hypercalls to the VMM: a 32-bit OUT of the argument. */
#define ABI_PORT_KICK 0xe0  /* wake the vCPU with this id */
#define ABI_PORT_YIELD 0xe4 /* give up the pCPU, for the sake of the vCPU with this id */
#define ABI_PORT_SYNC 0xe8  /* hand the argument to whoever runs this vCPU, then carry on */
#define ABI_PORT_DONE 0xec  /* this vCPU has finished */
#define ABI_PORT_FAULT 0xf0 /* vector; RSI = error code, RDX = RIP, RCX = CR2 */

/* vCPU 0 begins with this many extra SYNCs, from which the host learns its clock. */
#define ABI_CLOCK_SYNCS 8

/* In place of a vector: an assertion failed, and RSI points at its text. */
#define ABI_FAULT_ASSERTION 0x100
#define ABI_FAULT_COMPARISON 0x101 /* the same, with its two values in RCX and RDI */

/* Gates through which ring 3 has ring 0 run a privileged instruction. */
#define ABI_GATE_HALT 3 /* INT3: the only software interrupt that every back end delivers */
#define ABI_GATE_HALT_OPEN 33
#define ABI_GATE_VMCALL 34
#define ABI_GATE_VMMCALL 35
#define ABI_GATE_WRMSR 36

/* The interrupts that have a handler. */
#define ABI_VECTOR_NMI 2
#define ABI_VECTOR_TIMER 32
#define ABI_VECTOR_IPI 40
#define ABI_VECTOR_HOST 41 /* from a device, or for a page that has come in */
#define ABI_VECTOR_SPURIOUS 47

/* With this in R11, a #GP skips the RDMSR or WRMSR that raised it, and clears R11. */
#define ABI_MAY_FAULT 0x4d415946

/* With this in R11, an exception jumps to R10: in ring 0, masked, and with its vector in EAX. */
#define ABI_CATCH 0x43415443

/* Who serves HLT, kick and yield, and through which instruction. */
#define ABI_CALL_PORT 0
#define ABI_CALL_VMCALL 1
#define ABI_CALL_VMMCALL 2

#define ABI_VCPU_RING_OFFSET 68
#define ABI_VCPU_CALL_OFFSET 72

/* The first bytes of a guest image. */
struct abi_header {
    uint32_t magic;
    uint32_t version;
    uint64_t entry; /* entered in ring 0, long mode, with RDI at the vCPU's struct abi_vcpu */
};

/* In its `preempted` byte, KVM sets the first. Another vCPU may then add the second. */
#define ABI_PREEMPTED 1
#define ABI_FLUSH_TLB 2

/* KVM's steal-time record, which the kernel keeps up to date. */
struct abi_steal {
    uint64_t steal_ns;
    uint32_t version;
    uint32_t flags;
    uint8_t preempted;
    uint8_t reserved[47];
};

struct abi_vcpu {
    struct abi_steal steal;
    uint32_t id; /* also its APIC id */
    uint32_t ring;
    uint32_t call;
    uint32_t halt_limit_ns; /* on the vmm path, a halt ends by itself after this, unless it is 0 */
    uint64_t data;          /* the address of the VM's data area */
    uint64_t sync_tsc;      /* the guest's clock just before its latest SYNC */
    uint64_t kicks_by_port; /* even if `call` says that KVM serves the other hypercalls */
    uint8_t tss[152];
};

_Static_assert(sizeof(struct abi_header) == 16, "entry.asm lays the header out by hand");
_Static_assert(sizeof(struct abi_steal) == 64, "KVM writes 64 bytes");
_Static_assert(offsetof(struct abi_steal, preempted) == 16, "fixed by KVM");
_Static_assert(offsetof(struct abi_vcpu, steal) == 0, "KVM wants it 64-byte aligned");
_Static_assert(offsetof(struct abi_vcpu, ring) == ABI_VCPU_RING_OFFSET, "entry.asm reads it");
_Static_assert(offsetof(struct abi_vcpu, call) == ABI_VCPU_CALL_OFFSET, "entry.asm reads it");
_Static_assert(sizeof(struct abi_vcpu) == 256, "a change of layout is a change of version");
