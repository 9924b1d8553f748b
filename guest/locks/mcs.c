/*
 * The MCS lock (Mellor-Crummey and Scott, 1991): a FIFO list in which each waiter spins on its own
 * node. The holder keeps its node until it unlocks, so a vCPU has one for each lock that it holds.
 *
 * Invariant: the lock points at the last node, and the first node's owner is the holder.
 */
#include "guest/lock.h"

struct node {
    _Alignas(CACHE_LINE) struct node *next;
    uint32_t granted;
    const void *lock; /* which lock the node is in use for; private to its vCPU */
};

_Static_assert(LOCK_MAX_HELD * sizeof(struct node) <= LOCK_STATE_BYTES, "the nodes must fit");

static struct node *find_node(struct cpu *cpu, const void *lock)
{
    struct node *nodes = cpu_state(cpu, cpu->id);
    size_t index = 0;

    while (index < LOCK_MAX_HELD && nodes[index].lock != lock)
        index++;
    CPU_ASSERT(cpu, index < LOCK_MAX_HELD);
    return &nodes[index];
}

/* A tick that picks the same free node has given it back by the time it returns. */
static struct node *claim_node(struct cpu *cpu, const void *lock)
{
    struct node *node = find_node(cpu, NULL);

    node->lock = lock;
    shared_store(&node->next, NULL);
    shared_store(&node->granted, 0);
    return node;
}

static void mcs_lock(void *lock, struct cpu *cpu)
{
    struct node *node = claim_node(cpu, lock);
    struct node *previous = shared_swap((struct node **)lock, node);

    if (!previous)
        return;
    shared_store(&previous->next, node);
    while (!shared_load(&node->granted))
        cpu_relax();
}

static void mcs_unlock(void *lock, struct cpu *cpu)
{
    struct node *node = find_node(cpu, lock);
    struct node *next = shared_load(&node->next);

    if (next || !shared_cas((struct node **)lock, node, NULL)) {
        /* A successor has swapped itself in, but may not have linked yet. */
        for (; !next; next = shared_load(&node->next))
            cpu_relax();
        shared_store(&next->granted, 1);
    }
    node->lock = NULL;
}

static bool mcs_trylock(void *lock, struct cpu *cpu)
{
    struct node *node = claim_node(cpu, lock);

    if (shared_cas((struct node **)lock, NULL, node))
        return true;
    node->lock = NULL;
    return false;
}

static bool mcs_is_locked(void *lock)
{
    return shared_load((struct node **)lock);
}

static const struct lock_type mcs = {
    .name = "mcs",
    .summary = "FIFO list in which each waiter spins on its own node",
    .bytes = sizeof(struct node *),
    .queue = QUEUE_LINKED,
    .fifo = true,
    .lock = mcs_lock,
    .unlock = mcs_unlock,
    .trylock = mcs_trylock,
    .is_locked = mcs_is_locked,
};
LOCK_REGISTER(mcs);
