; Files that the program carries with it: the guest image, and the script that boots an emulator.

global guest_image, guest_image_bytes, boot_script

section .rodata
align 8
guest_image_bytes:
    dq image_end - guest_image
guest_image:
    incbin "guest.bin"                  ; the Makefile puts it on the include path
image_end:

boot_script:
    incbin "harness/emulate/tools.sh"
    incbin "harness/emulate/kernel.sh"
    incbin "harness/emulate/initramfs.sh"
    incbin "harness/emulate/boot.sh"
    db 0

section .note.GNU-stack noalloc noexec nowrite progbits
