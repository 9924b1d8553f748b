/* A lock that gives no mutual exclusion. It exists to prove that the checks can fail. */
#include "guest/lock.h"

static void do_nothing(void *lock, struct cpu *cpu)
{
    (void)lock;
    (void)cpu;
}

static bool broken_trylock(void *lock, struct cpu *cpu)
{
    do_nothing(lock, cpu);
    return true;
}

static bool broken_is_locked(void *lock)
{
    (void)lock;
    return false;
}

const struct lock_type lock_broken = {
    .name = "broken",
    .summary = "excludes nobody, to prove that the checks fail",
    .faulty = true,
    .lock = do_nothing,
    .unlock = do_nothing,
    .trylock = broken_trylock,
    .is_locked = broken_is_locked,
};
LOCK_REGISTER(lock_broken);
