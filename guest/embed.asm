; Embeds the guest's image in the host's program, so that the program needs no other file.

global guest_image, guest_image_bytes

section .rodata
align 8
guest_image_bytes:
    dq image_end - guest_image
guest_image:
    incbin "guest.bin"                  ; the Makefile puts it on the include path
image_end:

section .note.GNU-stack noalloc noexec nowrite progbits
