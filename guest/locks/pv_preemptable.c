/*
 * Paravirtual preemptable ticket lock (Ouyang and Lange, VEE 2013, section 5.2). preemptable whose
 * waiter halts after spinning on the word for --spin. An unlock kicks every sleeper: the head may
 * have passed a sleeper's ticket, so waking in ticket order would leave it asleep for good.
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
