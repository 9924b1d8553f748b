/*
 * The time-published MCS lock (He, Scherer and Scott, "Preemption Adaptivity in Time-Published
 * Queue-Based Spin Locks", HiPC 2005). Each waiter keeps writing a timestamp into its node. An
 * unlock removes the waiters whose timestamps are stale. A waiter that has spun for --spin, or has
 * been removed, yields if the holder's timestamp is too old.
 *
 * Invariant: as in mcs.c. Also, a node is marked REMOVED only once the unlocker will no longer
 * touch it.
 */
#include "guest/locks/mcs.h"

enum {
    UPDATE_DELAY,  /* the age at which a waiter's timestamp is stale */
    MAX_HOLD,      /* the hold time after which waiters assume that the holder is preempted */
    PUBLISH_EVERY, /* how long a waiter spins between updates of its timestamp */
};
enum { REMOVALS };
enum { WAITING, TIMED_OUT, REMOVED, GRANTED, GRANTED_OUT_OF_ORDER };

struct mcs_tp {
    struct node *tail;
    uint64_t acquired_tsc;
    uint64_t holder; /* the holder's id, because KVM's yield needs a target */
};

static bool is_older_than(const uint64_t *tsc, uint64_t cycles)
{
    uint64_t then_tsc = hint_load(tsc);

    return (int64_t)(cpu_clock() - then_tsc) > (int64_t)cycles;
}

static void publish_hold(struct mcs_tp *self, const struct cpu *cpu)
{
    hint_store(&self->acquired_tsc, cpu_clock());
    hint_store(&self->holder, cpu->id);
}

static void yield_to_holder(const struct mcs_tp *self, struct cpu *cpu)
{
    cpu_yield(cpu, (uint32_t)hint_load(&self->holder));
}

/* Waits until the node's state changes from WAITING, and returns the new state. */
static uint32_t wait_in_queue(struct mcs_tp *self, struct cpu *cpu, struct node *node)
{
    for (uint64_t spun = 0;; spun += cpu->tune[PUBLISH_EVERY] + 1) {
        uint64_t left = cpu->tune[PUBLISH_EVERY];

        do {
            uint32_t state = shared_load(&node->state);

            if (state != WAITING)
                return state;
            cpu_relax();
        } while (left--);
        hint_store(&node->seen_tsc, cpu_clock());
        if (spun < cpu->spin_count)
            continue;
        spun = 0;
        /*
         * The node stays queued during the yield. The waiter then resumes its place, unless an
         * unlock has removed the node.
         */
        if (is_older_than(&self->acquired_tsc, cpu->tune[MAX_HOLD]) &&
            shared_cas(&node->state, WAITING, TIMED_OUT)) {
            yield_to_holder(self, cpu);
            hint_store(&node->seen_tsc, cpu_clock());
            shared_cas(&node->state, TIMED_OUT, WAITING);
        }
    }
}

static void mcs_tp_lock(void *lock, struct cpu *cpu)
{
    struct mcs_tp *self = lock;
    struct node *node = mcs_claim_node(cpu, lock);
    uint32_t state;

    for (;;) {
        hint_store(&node->seen_tsc, cpu_clock());
        state = mcs_join(lock, node) ? wait_in_queue(self, cpu, node) : GRANTED;
        if (state != REMOVED)
            break;
        if (shared_load(&self->tail) && is_older_than(&self->acquired_tsc, cpu->tune[MAX_HOLD]))
            yield_to_holder(self, cpu);
        shared_store(&node->next, NULL);
        shared_store(&node->state, WAITING);
    }
    if (state == GRANTED_OUT_OF_ORDER)
        lock_passed(cpu);
    publish_hold(self, cpu);
}

/*
 * Hands the lock to a waiter unless its timestamp is stale or it has timed out, and returns whether
 * it did. Where yields are directed, the unlocker sets `holder` itself, because the new holder may
 * just have been preempted and could not then do so.
 */
static bool grant(struct mcs_tp *self, struct cpu *cpu, struct node *node, uint32_t state)
{
    if (is_older_than(&node->seen_tsc, cpu->tune[UPDATE_DELAY]))
        return false;
    if (cpu->yields_are_directed)
        hint_store(&self->holder, node->id);
    return shared_cas(&node->state, WAITING, state);
}

/*
 * Skipped waiters are marked REMOVED only after the lock has been handed on or freed. Otherwise
 * they could rejoin the queue again and again, and the unlock might never finish.
 */
static void mcs_tp_unlock(void *lock, struct cpu *cpu)
{
    struct node *own = mcs_find_node(cpu, lock);
    struct node *first = mcs_next_or_replace(lock, own, NULL);
    uint32_t skipped = 0;

    for (struct node *node = first; node; node = mcs_next_or_replace(lock, node, NULL)) {
        if (grant(lock, cpu, node, skipped ? GRANTED_OUT_OF_ORDER : GRANTED))
            break;
        skipped++;
    }
    for (struct node *node = first, *next; skipped--; node = next) {
        next = shared_load(&node->next);
        lock_event(cpu, REMOVALS);
        shared_store(&node->state, REMOVED);
    }
    own->lock = NULL;
}

static bool mcs_tp_trylock(void *lock, struct cpu *cpu)
{
    if (!mcs_trylock(lock, cpu))
        return false;
    publish_hold(lock, cpu);
    return true;
}

static const struct lock_type mcs_tp = {
    .name = "mcs-tp",
    .summary = "MCS whose unlock removes waiters that have stopped showing the time",
    .bytes = sizeof(struct mcs_tp),
    .queue = QUEUE_LINKED,
    .uses_spin = true,
    .tunables =
        {
            [UPDATE_DELAY] = {"update-delay", TUNE_TIME, "10us", "a waiter's time is then stale"},
            [MAX_HOLD] = {"max-hold", TUNE_TIME, "20us", "a holder is then taken as preempted"},
            [PUBLISH_EVERY] = {"publish-every", TUNE_SPINS, "4us", "between a waiter's times"},
        },
    .events = {[REMOVALS] = "removals"},
    .lock = mcs_tp_lock,
    .unlock = mcs_tp_unlock,
    .trylock = mcs_tp_trylock,
    .is_locked = mcs_is_locked,
};
LOCK_REGISTER(mcs_tp);
