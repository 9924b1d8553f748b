; Embeds the guest image, which the Makefile puts on the include path.

global guest_image, guest_image_bytes

section .rodata
align 8
guest_image_bytes:
    dq image_end - guest_image
guest_image:
    incbin "guest.bin"
image_end:

section .note.GNU-stack noalloc noexec nowrite progbits
