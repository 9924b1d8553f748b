/* A build for coverage includes this header first, so that every statement gets its own code. */
#pragma once

/* GCC keeps an unused inline function only if the function is not always_inline. */
#define __always_inline inline

/* GCC puts no coverage call into a block that only jumps, so give each jump a block of its own. */
#define WITH_BLOCK(jump) \
    if (({ \
            __asm__ volatile(""); \
            0; \
        })) { \
    } else \
        jump
#define break WITH_BLOCK(break)
#define continue WITH_BLOCK(continue)
#define return WITH_BLOCK(return )
