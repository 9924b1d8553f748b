/* Has the operations for any lock that is one 32-bit word, which is zero while the lock is free. */
#pragma once

#include "guest/lock.h"

static inline void word_unlock(void *lock, struct cpu *cpu)
{
    (void)cpu;
    shared_store((uint32_t *)lock, 0);
}

static inline bool word_is_locked(void *lock)
{
    return shared_load((uint32_t *)lock);
}
