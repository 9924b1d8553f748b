/* The lock interface. A file in locks/ fills in one struct lock_type and registers it. */
#pragma once

#include "guest/platform.h"

enum tunable_kind {
    TUNE_SWITCH, /* on or off: 1 or 0 */
    TUNE_COUNT,  /* 0 to 65535 */
    TUNE_SPINS,  /* given like --spin; the lock gets a count of cpu_relax calls */
    TUNE_TIME,   /* given as a time; the lock gets cycles of cpu_clock */
};

/* A tunable is a setting of a lock or a workload, which the user changes with --tune. */
struct tunable {
    const char *name;
    enum tunable_kind kind;
    const char *preset; /* the default, as a user would write it */
    const char *summary;
};

/*
 * Says how a lock reports an acquisition that went ahead of a waiter. The measuring loop counts
 * those acquisitions as out_of_order in the record.
 */
enum lock_queue {
    QUEUE_NONE,      /* The lock has no queue, so out_of_order is null. */
    QUEUE_TICKETS,   /* The lock calls lock_served, and the loop works out the order. */
    QUEUE_LINKED,    /* The lock, linked list or not, reports each one with lock_passed. */
    QUEUE_UNCOUNTED, /* The lock has a queue but cannot tell, so out_of_order is null. */
};

struct lock_type {
    const char *name;
    const char *summary;
    size_t bytes;
    enum lock_queue queue;
    uint8_t ticket_bits; /* where ticket numbers wrap, at most 16 */
    bool fifo;           /* The lock claims to be FIFO. The explorer checks the claim. */
    bool faulty;         /* The lock is wrong on purpose. */
    bool uses_spin;
    bool uses_tau;
    struct tunable tunables[LOCK_TUNABLES];
    const char *events[LOCK_EVENTS];

    /*
     * If not 0, the lock's spin loops do extra work whenever their count is a multiple of
     * spin_period. For example, Linux's lock then checks the previous waiter.
     */
    uint32_t spin_period;

    /*
     * These identify lock code from outside this project. Runs are pooled only if both the version
     * and the hash match.
     */
    const char *source_version, *source_hash;

    /*
     * A lock starts zeroed, so `init` is optional. A ticket lock must hand out `first_ticket`
     * first.
     */
    void (*init)(void *lock, uint16_t first_ticket);
    void (*lock)(void *lock, struct cpu *cpu);
    void (*unlock)(void *lock, struct cpu *cpu);
    bool (*trylock)(void *lock, struct cpu *cpu);
    bool (*is_locked)(void *lock);

    /* This hook is optional. Each vCPU calls it once, before taking any lock. */
    void (*init_cpu)(struct cpu *cpu);
};

#define LOCK_REGISTER(type) \
    static const struct lock_type *const type##_entry IN_REGISTRY("lock_registry") = &(type)

/* Tickets start just below the wrap-around, so that every run tests the wrap. */
enum { LOCK_FIRST_TICKET = UINT16_MAX - 1 };

/* Counts one event. `event` is an index into lock_type.events. */
static inline void lock_event(struct cpu *cpu, unsigned event)
{
    count_up(&cpu->events[event]);
}

/*
 * Reports the ticket that this acquisition used. An acquisition that queued twice reports both
 * tickets, the older first.
 */
static inline void lock_served(struct cpu *cpu, uint16_t ticket)
{
    cpu->order.tickets[cpu->order.ticket_count++ & 1] = ticket;
}

/* Reports that this acquisition went ahead of a queued waiter. */
static inline void lock_passed(struct cpu *cpu)
{
    cpu->order.passed = true;
}

/* Returns a registered lock type by its index in link order, or NULL past the end. */
const struct lock_type *lock_at(size_t index);

/* Returns NULL if no lock type has this name. */
const struct lock_type *lock_named(const char *name);

/* Returns the index of the lock type with this name, or the number of lock types if none has it. */
uint32_t lock_index(const char *name);
