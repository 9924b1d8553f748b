/*
 * Test-and-set: read until the word is free, then swap. Linux's fallback in a guest without
 * paravirtual locks.
 *
 * Invariant: the holder is the one whose swap found 0.
 */
#include "guest/locks/word.h"

static bool tas_trylock(void *lock, struct cpu *cpu)
{
    uint32_t *word = lock;

    (void)cpu;
    return !shared_load(word) && !shared_swap(word, 1);
}

static void tas_lock(void *lock, struct cpu *cpu)
{
    while (!tas_trylock(lock, cpu))
        cpu_relax();
}

const struct lock_type lock_tas = {
    .name = "tas",
    .summary = "test-and-set, with no queue",
    .bytes = sizeof(uint32_t),
    .lock = tas_lock,
    .unlock = word_unlock,
    .trylock = tas_trylock,
    .is_locked = word_is_locked,
};
LOCK_REGISTER(lock_tas);
