/*
 * Linux's queued spinlock (Long and Zijlstra, 2015) in 4 bytes: a locked byte, a pending flag on
 * which the first waiter spins without a node, and an MCS queue for the rest.
 *
 * Invariant: the lock goes to the pending waiter first, then to the head of the queue. A newcomer
 * takes it only when the whole word is 0.
 */
#include "guest/locks/qspinlock.h"

enum { PENDING_WAITS, QUEUED_WAITS };
enum { HANDOVER_SPINS = 512 };

/* Tries to take the lock as the pending waiter. Returns false if the caller must queue. */
static bool wait_pending(union qspinlock *self)
{
    union qspinlock seen = q_load(self);

    /*
     * If only the pending flag is set, the pending waiter is about to take the lock and clear the
     * flag.
     */
    for (int left = HANDOVER_SPINS; seen.word == Q_PENDING && left; left--) {
        cpu_relax();
        seen = q_load(self);
    }
    if (seen.pending || seen.tail)
        return false;
    seen.word = shared_or(&self->word, Q_PENDING);
    if (seen.pending || seen.tail) {
        if (!seen.pending)
            shared_store(&self->pending, 0); /* We set the flag, but a queue formed first. */
        return false;
    }
    while (shared_load(&self->locked))
        cpu_relax();
    shared_store(&self->front, Q_LOCKED);
    return true;
}

static void wait_queued(union qspinlock *self, struct cpu *cpu, uint16_t name)
{
    union qspinlock seen;

    if (q_join(self, cpu, name))
        while (!shared_load(&q_node(cpu, name)->is_head))
            cpu_relax();
    while ((seen = q_load(self)).front)
        cpu_relax();
    if (seen.tail == name && shared_cas(&self->word, seen.word, Q_LOCKED))
        return;
    /* A non-zero tail keeps everyone else out, so a plain store takes the lock. */
    shared_store(&self->locked, Q_LOCKED);
    q_promote_next(cpu, name);
}

static void qspinlock_lock(void *lock, struct cpu *cpu)
{
    union qspinlock *self = lock;

    if (shared_cas(&self->word, 0, Q_LOCKED))
        return;
    if (wait_pending(self)) {
        lock_event(cpu, PENDING_WAITS);
        return;
    }

    uint16_t name = q_claim_node(cpu);

    lock_event(cpu, QUEUED_WAITS);
    if (!q_trylock(lock, cpu))
        wait_queued(self, cpu, name);
    q_free_node(cpu);
}

static const struct lock_type qspinlock = {
    .name = "qspinlock",
    .summary = "Linux's native lock: a pending flag and an MCS queue",
    .bytes = sizeof(union qspinlock),
    .queue = QUEUE_UNCOUNTED,
    .fifo = true,
    .events = {[PENDING_WAITS] = "pending_waits", [QUEUED_WAITS] = "queued_waits"},
    .lock = qspinlock_lock,
    .unlock = q_unlock,
    .trylock = q_trylock,
    .is_locked = word_is_locked,
};
LOCK_REGISTER(qspinlock);
