/*
 * Defines the lock word and the queue that qspinlock and its variants share. Only a waiter needs a
 * queue node. So a vCPU has one node for each level of interrupt nesting, however many locks it
 * holds.
 *
 * A node's *name* is a 16-bit number, Linux's encoded tail. It has the vCPU's id + 1 in the high
 * bits, and the nesting level in the low bits. The name 0 means no node.
 */
#pragma once

#include "guest/locks/word.h"

enum { Q_LOCKED = 1, Q_PENDING = 1 << 8, Q_LEVEL_BITS = 2, Q_LEVELS = 1 << Q_LEVEL_BITS };

union qspinlock {
    uint32_t word;
    struct {
        union {
            /* `front` is the first two bytes of the word, which Linux calls locked_pending. */
            uint16_t front;
            struct {
                uint8_t locked;
                uint8_t pending;
            };
        };
        uint16_t tail; /* the name of the last node, or 0 */
    };
};

struct qnode {
    _Alignas(CACHE_LINE) uint16_t next; /* a name, or 0 */
    uint8_t is_head;
    uint8_t state; /* used by pv-qspinlock */
};

struct qstate {
    struct qnode nodes[Q_LEVELS];
    uint32_t levels_used;
};

static inline union qspinlock q_load(const union qspinlock *self)
{
    return (union qspinlock){.word = shared_load(&self->word)};
}

/* Returns the id of the vCPU that owns a node. */
static inline uint32_t q_vcpu(uint16_t name)
{
    return (uint32_t)(name >> Q_LEVEL_BITS) - 1;
}

static inline struct qnode *q_node(const struct cpu *cpu, uint16_t name)
{
    struct qstate *state = cpu_state(cpu, q_vcpu(name));

    return &state->nodes[name % Q_LEVELS];
}

static inline uint16_t q_claim_node(struct cpu *cpu)
{
    struct qstate *state = cpu_state(cpu, cpu->id);
    uint32_t level = state->levels_used++;

    CPU_ASSERT(cpu, level < Q_LEVELS);
    shared_store(&state->nodes[level].next, 0);
    shared_store(&state->nodes[level].is_head, 0);
    shared_store(&state->nodes[level].state, 0);
    return (uint16_t)((cpu->id + 1) << Q_LEVEL_BITS | level);
}

static inline void q_free_node(struct cpu *cpu)
{
    struct qstate *state = cpu_state(cpu, cpu->id);

    state->levels_used--;
}

/* Joins the queue, and returns the predecessor's name, or 0 if the queue was empty. */
static inline uint16_t q_join(union qspinlock *self, const struct cpu *cpu, uint16_t name)
{
    uint16_t previous = shared_swap(&self->tail, name);

    if (previous)
        shared_store(&q_node(cpu, previous)->next, name);
    return previous;
}

/* Waits for the successor to link itself in, makes it the head, and returns its name. */
static inline uint16_t q_promote_next(const struct cpu *cpu, uint16_t name)
{
    uint16_t next;

    while (!(next = shared_load(&q_node(cpu, name)->next)))
        cpu_relax();
    shared_store(&q_node(cpu, next)->is_head, 1);
    return next;
}

static inline bool q_trylock(void *lock, struct cpu *cpu)
{
    union qspinlock *self = lock;

    (void)cpu;
    return !shared_load(&self->word) && shared_cas(&self->word, 0, Q_LOCKED);
}

static inline void q_unlock(void *lock, struct cpu *cpu)
{
    union qspinlock *self = lock;

    (void)cpu;
    shared_store(&self->locked, 0);
}
