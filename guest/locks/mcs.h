/*
 * Defines the queue nodes of the MCS lock and its variants. A vCPU has one node for each lock that
 * it holds or awaits.
 */
#pragma once

#include "guest/lock.h"

struct node {
    _Alignas(CACHE_LINE) struct node *next;
    uint32_t state; /* 0 while the vCPU waits; each lock type defines the other values */
    uint32_t id;
    const void *lock; /* which lock the node is in use for; private to its vCPU */
    union {
        uint64_t seen_tsc; /* used by mcs-tp */
        struct {
            struct node *older, *newer; /* used by malthusian */
        };
    };
};

struct nodes {
    struct node items[LOCK_MAX_HELD];
    uint64_t releases; /* used by malthusian */
};

_Static_assert(sizeof(struct nodes) <= LOCK_STATE_BYTES, "the nodes must fit");

static inline struct node *mcs_find_node(struct cpu *cpu, const void *lock)
{
    struct nodes *nodes = cpu_state(cpu, cpu->id);
    size_t index = 0;

    while (index < LOCK_MAX_HELD && nodes->items[index].lock != lock)
        index++;
    CPU_ASSERT(cpu, index < LOCK_MAX_HELD);
    return &nodes->items[index];
}

/*
 * Takes a free node for this lock. A tick handler may interrupt and pick the same node. That is
 * safe, because the handler frees the node before it returns.
 */
static inline struct node *mcs_claim_node(struct cpu *cpu, const void *lock)
{
    struct node *node = mcs_find_node(cpu, NULL);

    node->lock = lock;
    node->id = cpu->id;
    shared_store(&node->next, NULL);
    shared_store(&node->state, 0);
    return node;
}

/*
 * Adds a node to the queue, and returns whether there is a predecessor to wait for. The lock's
 * first field must be its tail pointer.
 */
static inline bool mcs_join(void *lock, struct node *node)
{
    struct node *previous = shared_swap((struct node **)lock, node);

    if (previous)
        shared_store(&previous->next, node);
    return previous;
}

/*
 * Returns the successor of `node`. If there is no successor, replaces `node` as the queue's tail
 * with `last`, which may be NULL, and returns NULL.
 */
static inline struct node *mcs_next_or_replace(void *lock, struct node *node, struct node *last)
{
    struct node *next = shared_load(&node->next);

    if (!next && shared_cas((struct node **)lock, node, last))
        return NULL;
    /* A successor has swapped itself into the tail, but may not have set node->next yet. */
    for (; !next; next = shared_load(&node->next))
        cpu_relax();
    return next;
}

static inline bool mcs_trylock(void *lock, struct cpu *cpu)
{
    struct node *node = mcs_claim_node(cpu, lock);

    if (shared_cas((struct node **)lock, NULL, node))
        return true;
    node->lock = NULL;
    return false;
}

static inline bool mcs_is_locked(void *lock)
{
    return shared_load((struct node **)lock);
}
