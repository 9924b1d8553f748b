; Embeds the script that boots an emulator, as a C string. rules.mk joins it from its parts.

global boot_script

section .rodata
boot_script:
    incbin "emulator.sh"
    db 0

section .note.GNU-stack noalloc noexec nowrite progbits
