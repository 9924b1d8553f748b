/*
 * Preemptable ticket lock (Ouyang and Lange, "Preemptable Ticket Spinlocks", VEE 2013, sections 4
 * and 5). A ticket queue stands in front of a test-and-set lock, `held`. The waiter n places from
 * the head competes for `held` once the head has not moved for n times --tau. That lets the waiter
 * pass preempted waiters.
 *
 * Invariant: mutual exclusion depends only on `held`. Tickets only decide who may compete for it.
 */
#include "guest/locks/preemptable.h"

static void preemptable_lock(void *lock, struct cpu *cpu)
{
    preemptable_acquire(lock, cpu, SPIN_FOREVER);
}

static void preemptable_unlock(void *lock, struct cpu *cpu)
{
    (void)cpu;
    preemptable_release(lock);
}

const struct lock_type lock_preemptable = {
    .name = "preemptable",
    .summary = "ticket lock whose waiters time out and pass a preempted one",
    .bytes = sizeof(union preemptable),
    .queue = QUEUE_TICKETS,
    .uses_tau = true,
    .events = {[PREEMPTABLE_TIMEOUTS] = "timeouts"},
    .init = ticket_init,
    .lock = preemptable_lock,
    .unlock = preemptable_unlock,
    .trylock = preemptable_trylock,
    .is_locked = preemptable_is_locked,
};
LOCK_REGISTER(lock_preemptable);
