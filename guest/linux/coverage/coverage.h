/* Comes first in a build for coverage, so that every statement gets code of its own. */
#pragma once

/* GCC keeps an unused inline function only if it need not be inlined. */
#define __always_inline inline

/* GCC gives no coverage call to a block that only jumps. */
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
