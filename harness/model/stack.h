/* A stack for each simulated vCPU, so that unmodified code can be left and resumed anywhere. */
#pragma once

#include <stddef.h>

/* It leaves six registers and the way back on the stack that it saves. See switch.asm. */
void switch_stack(void **save, void *resume);

/* Gives what switch_stack resumes to start `body`. The stack's end is 16-byte aligned. */
static inline void *stack_prepare(void **words, size_t count, void (*body)(void))
{
    words[count - 2] = (void *)body;
    return &words[count - 8];
}
