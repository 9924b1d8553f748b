/*
 * The Malthusian MCS lock (Dice, "Malthusian Locks", EuroSys 2017). An unlock that finds more than
 * one waiter moves the first to a passive list. So only enough vCPUs stay active to keep the lock
 * busy. When the queue is empty, an unlock takes back the newest passive waiter. For fairness, an
 * unlock now and then hands the lock to the oldest passive waiter. Waiters spin for --spin and then
 * halt.
 *
 * Invariant: as in mcs.c. Also, only the holder touches the passive list, and the lock is never
 * free while that list has a waiter.
 */
#include "guest/locks/mcs.h"

/* On average, 1 unlock in FAIRNESS goes to the oldest passive waiter. 0 disables this. */
enum { FAIRNESS };
enum { CULLS, RETURNS, PROMOTIONS };
enum { SPINNING, HALTED, GRANTED, GRANTED_OUT_OF_ORDER };

struct malthusian {
    struct node *tail;
    struct node *newest, *oldest;
};

static void malthusian_lock(void *lock, struct cpu *cpu)
{
    struct node *node = mcs_claim_node(cpu, lock);

    if (!mcs_join(lock, node))
        return;
    for (uint64_t left = cpu->spin_count; left && shared_load(&node->state) == SPINNING; left--)
        cpu_relax();
    if (shared_load(&node->state) == SPINNING && shared_cas(&node->state, SPINNING, HALTED)) {
        cpu_mask_ticks(cpu);
        while (shared_load(&node->state) == HALTED)
            cpu_halt(cpu);
        cpu_unmask_ticks(cpu);
    }
    if (shared_load(&node->state) == GRANTED_OUT_OF_ORDER)
        lock_passed(cpu);
}

static void make_passive(struct malthusian *self, struct node *node)
{
    struct node *newest = shared_load(&self->newest);

    shared_store(&node->older, newest);
    shared_store(&node->newer, NULL);
    shared_store(newest ? &newest->newer : &self->oldest, node);
    shared_store(&self->newest, node);
}

/* Takes a passive waiter off the list, and puts it into the queue just behind the holder. */
static struct node *make_active(struct malthusian *self, struct node *holder, struct node *node)
{
    struct node *older = shared_load(&node->older);
    struct node *newer = shared_load(&node->newer);

    shared_store(older ? &older->newer : &self->oldest, newer);
    shared_store(newer ? &newer->older : &self->newest, older);
    shared_store(&node->next, NULL);

    struct node *behind = mcs_next_or_replace(self, holder, node);

    if (behind)
        shared_store(&node->next, behind);
    return node;
}

static bool is_time_for_fairness(struct cpu *cpu)
{
    struct nodes *nodes = cpu_state(cpu, cpu->id);
    uint64_t draw = (nodes->releases++ * MAX_VCPUS + cpu->id) * UINT64_C(0x9e3779b97f4a7c15) >> 32;

    return cpu->tune[FAIRNESS] && draw * cpu->tune[FAIRNESS] >> 32 == 0;
}

/* Returns the next holder's node, or NULL if there was no waiter and the lock is now free. */
static struct node *choose_successor(struct malthusian *self, struct cpu *cpu, struct node *holder,
                                     uint32_t *grant)
{
    struct node *next = shared_load(&holder->next);

    if (is_time_for_fairness(cpu) && shared_load(&self->oldest)) {
        lock_event(cpu, PROMOTIONS);
        return make_active(self, holder, shared_load(&self->oldest));
    }

    struct node *newest = shared_load(&self->newest);

    if (newest && (next || shared_load(&newest->older)))
        *grant = GRANTED_OUT_OF_ORDER;
    if (!next && newest) {
        lock_event(cpu, RETURNS);
        return make_active(self, holder, newest);
    }
    if (!next)
        return mcs_next_or_replace(self, holder, NULL);

    struct node *after = shared_load(&next->next);

    if (!after)
        return next;
    lock_event(cpu, CULLS);
    make_passive(self, next);
    *grant = GRANTED_OUT_OF_ORDER;
    return after;
}

static void malthusian_unlock(void *lock, struct cpu *cpu)
{
    struct malthusian *self = lock;
    struct node *node = mcs_find_node(cpu, lock);
    uint32_t grant = GRANTED;
    struct node *next = choose_successor(self, cpu, node, &grant);

    if (next) {
        uint32_t id = next->id;

        if (shared_swap(&next->state, grant) == HALTED)
            cpu_kick(cpu, id);
    }
    node->lock = NULL;
}

static const struct lock_type malthusian = {
    .name = "malthusian",
    .summary = "MCS that sets surplus waiters aside, where they halt",
    .bytes = sizeof(struct malthusian),
    .queue = QUEUE_LINKED,
    .uses_spin = true,
    .tunables = {[FAIRNESS] = {"fairness", TUNE_COUNT, "1000",
                               "one unlock in so many serves the oldest; 0 never"}},
    .events = {[CULLS] = "culls", [RETURNS] = "returns", [PROMOTIONS] = "promotions"},
    .lock = malthusian_lock,
    .unlock = malthusian_unlock,
    .trylock = mcs_trylock,
    .is_locked = mcs_is_locked,
};
LOCK_REGISTER(malthusian);
