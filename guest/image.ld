/* A flat image. Guest memory starts zeroed, so .bss needs no clearing. */
SECTIONS {
    . = 0x200000; /* ABI_IMAGE_BASE */
    .text : { KEEP(*(.entry)) *(.text*) *(.rodata*) }
    lock_registry : { KEEP(*(lock_registry)) }
    workload_registry : { KEEP(*(workload_registry)) }
    program_registry : { KEEP(*(program_registry)) }
    . = ALIGN(4096);
    .data : { *(.data*) }
    .bss : { *(.bss*) *(COMMON) }
    ASSERT(. <= 0x300000, "the guest outgrew ABI_IMAGE_BYTES")
    /DISCARD/ : { *(.eh_frame*) *(.note*) *(.comment) }
}
