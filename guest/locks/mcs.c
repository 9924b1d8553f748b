/*
 * The MCS lock (Mellor-Crummey and Scott, 1991): a FIFO list in which each waiter spins on its own
 * node. The holder keeps its node until it unlocks, so a vCPU has one for each lock that it holds.
 *
 * Invariant: the lock points at the last node, and the first node's owner is the holder.
 */
#include "guest/locks/mcs.h"

enum { GRANTED = 1 };

static void mcs_lock(void *lock, struct cpu *cpu)
{
    struct node *node = mcs_claim_node(cpu, lock);

    if (!mcs_join(lock, node))
        return;
    while (shared_load(&node->state) != GRANTED)
        cpu_relax();
}

static void mcs_unlock(void *lock, struct cpu *cpu)
{
    struct node *node = mcs_find_node(cpu, lock);
    struct node *next = mcs_next_or_replace(lock, node, NULL);

    if (next)
        shared_store(&next->state, GRANTED);
    node->lock = NULL;
}

static const struct lock_type mcs = {
    .name = "mcs",
    .summary = "FIFO list in which each waiter spins on its own node",
    .bytes = sizeof(struct node *),
    .queue = QUEUE_UNCOUNTED,
    .fifo = true,
    .lock = mcs_lock,
    .unlock = mcs_unlock,
    .trylock = mcs_trylock,
    .is_locked = mcs_is_locked,
};
LOCK_REGISTER(mcs);
