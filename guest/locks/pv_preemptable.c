/*
 * Paravirtual preemptable ticket lock (Ouyang and Lange, VEE 2013, section 5.2). This is the lock
 * in preemptable.c, except that a waiter halts after spinning on `held` for --spin. An unlock kicks
 * every halted waiter. Waking in ticket order could leave a waiter halted for ever, because the
 * head may already have passed its ticket.
 *
 * Invariant: while a waiter is halted, has_sleepers is set or an unlocker is on its way to kick it.
 */
#include "guest/locks/preemptable.h"

static void pv_preemptable_lock(void *lock, struct cpu *cpu)
{
    preemptable_acquire(lock, cpu, cpu->spin_count);
}

static void pv_preemptable_unlock(void *lock, struct cpu *cpu)
{
    if (preemptable_release(lock))
        sleeper_kick_all(cpu, lock);
}

const struct lock_type lock_pv_preemptable = {
    .name = "pv-preemptable",
    .summary = "preemptable whose waiters halt when the holder is slow",
    .bytes = sizeof(union preemptable),
    .queue = QUEUE_TICKETS,
    .uses_spin = true,
    .uses_tau = true,
    .events =
        {[PREEMPTABLE_TIMEOUTS] = "timeouts", [PREEMPTABLE_SPURIOUS_WAKES] = "spurious_wakes"},
    .init = ticket_init,
    .lock = pv_preemptable_lock,
    .unlock = pv_preemptable_unlock,
    .trylock = preemptable_trylock,
    .is_locked = preemptable_is_locked,
};
LOCK_REGISTER(lock_pv_preemptable);
