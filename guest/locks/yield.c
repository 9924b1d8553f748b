/*
 * A test-and-set lock whose waiter gives up its pCPU after spinning for --spin. KVM's yield needs a
 * target, so the lock word identifies the holder.
 *
 * Invariant: the word is the holder's id + 1, or 0.
 */
#include "guest/locks/word.h"

static bool yield_trylock(void *lock, struct cpu *cpu)
{
    uint32_t *word = lock;

    return !shared_load(word) && shared_cas(word, 0, cpu->id + 1);
}

static void yield_lock(void *lock, struct cpu *cpu)
{
    uint32_t *word = lock;

    for (uint64_t spins = 0; !yield_trylock(lock, cpu); cpu_relax()) {
        if (spins++ < cpu->spin_count)
            continue;

        uint32_t holder = shared_load(word);

        if (holder)
            cpu_yield(cpu, holder - 1);
        spins = 0;
    }
}

static const struct lock_type yield = {
    .name = "yield",
    .summary = "test-and-set that yields its pCPU after spinning",
    .bytes = sizeof(uint32_t),
    .uses_spin = true,
    .lock = yield_lock,
    .unlock = word_unlock,
    .trylock = yield_trylock,
    .is_locked = word_is_locked,
};
LOCK_REGISTER(yield);
