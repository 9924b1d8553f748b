/* The lock interface. A file in locks/ fills in one struct lock_type and registers it. */
#pragma once

#include "guest/platform.h"

enum tunable_kind {
    TUNE_SWITCH, /* on or off: 1 or 0 */
    TUNE_COUNT,  /* 0 to 65535 */
    TUNE_SPINS,  /* written like --spin: calls of cpu_relax */
    TUNE_TIME,   /* a time: cycles of cpu_clock */
};

struct tunable {
    const char *name;
    enum tunable_kind kind;
    const char *preset; /* the default, as a user would write it */
    const char *summary;
};

/* How the lock tells the measuring loop that an acquisition passed a waiter. */
enum lock_queue {
    QUEUE_NONE,      /* it has no queue, and out_of_order is null */
    QUEUE_TICKETS,   /* it calls lock_served, and the loop keeps the books */
    QUEUE_LINKED,    /* it calls lock_passed */
    QUEUE_UNCOUNTED, /* it has a queue, but cannot tell, so out_of_order is null */
};

struct lock_type {
    const char *name;
    const char *summary;
    size_t bytes;
    enum lock_queue queue;
    uint8_t ticket_bits; /* where ticket numbers wrap, at most 16 */
    bool fifo;           /* a claim, which the explorer checks */
    bool faulty;         /* wrong on purpose */
    bool uses_spin;
    bool uses_tau;
    struct tunable tunables[LOCK_TUNABLES];
    const char *events[LOCK_EVENTS];

    /* Its spin loops do something more at each multiple of this count, unless it is 0. */
    uint32_t spin_period;

    /* Of code from outside this project. Runs pool only if both are the same. */
    const char *source_version, *source_hash;

    /* A lock starts zeroed. One with tickets also gets the first number to hand out. */
    void (*init)(void *lock, uint16_t first_ticket);
    void (*lock)(void *lock, struct cpu *cpu);
    void (*unlock)(void *lock, struct cpu *cpu);
    bool (*trylock)(void *lock, struct cpu *cpu);
    bool (*is_locked)(void *lock);

    /* Optional. Each vCPU calls it once, before it takes any lock. */
    void (*init_cpu)(struct cpu *cpu);
};

#define LOCK_REGISTER(type) \
    static const struct lock_type *const type##_entry IN_REGISTRY("lock_registry") = &(type)

/* Every run starts here, so every run crosses the wrap-around. */
enum { LOCK_FIRST_TICKET = UINT16_MAX - 1 };

/* Counts one of the type's events, by its index. */
static inline void lock_event(struct cpu *cpu, unsigned event)
{
    count_up(&cpu->events[event]);
}

/* This acquisition used up this ticket. One that queued twice names both, the older first. */
static inline void lock_served(struct cpu *cpu, uint16_t ticket)
{
    cpu->order.tickets[cpu->order.ticket_count++ & 1] = ticket;
}

/* This acquisition went ahead of a queued waiter. */
static inline void lock_passed(struct cpu *cpu)
{
    cpu->order.passed = true;
}

/* The registry, in the order in which it was linked. NULL past the end. */
const struct lock_type *lock_at(size_t index);

/* NULL if there is none. */
const struct lock_type *lock_named(const char *name);

/* The place of the lock with this name, or the one past the end. */
uint32_t lock_index(const char *name);
