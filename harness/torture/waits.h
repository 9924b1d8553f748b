/*
 * What torture's guest and host share. The vCPUs from 1 up are in pairs, and the two of a pair wake
 * each other in turn. The thread of vCPU 0 stays in the VMM, where it causes the events.
 *
 * The gap is the time between a vCPU's decision to halt and its HLT. The VMM can hold one wait at a
 * time: the waiter then stays in its gap, and its partner sends nothing, until the VMM says so.
 */
#pragma once

#include "harness/smoke/paging.h"

enum { WAITERS = 4, TORTURE_VCPUS = 1 + WAITERS };

enum waker {
    BY_KICK,
    BY_LOCK,
    BY_IPI,
    BY_PV_IPI,
    BY_MSI,
    BY_NMI,
    BY_TIMER,
    WAKERS,
    NO_WAKER = WAKERS
};

/* The wake-up is sent in the gap, or whenever it is ready, or after the gap. */
enum sending { SENT_EARLY, SENT_RACING, SENT_LATE, TIMINGS };

struct wait {
    enum waker waker;
    enum sending timing;
    uint32_t timer_ns;
    bool has_interrupts_on;
    bool is_held;
};

/* The steps of a wait. A waiter numbers its waits from 1. */
enum step {
    STEP_ANNOUNCED,   /* by the waiter, which has filled in its struct wait */
    STEP_PREPARED,    /* by the partner, which has read that, and holds the lock if there is one */
    STEP_IN_GAP,      /* by the waiter */
    STEP_MAY_SEND,    /* by the VMM, if the wait is held */
    STEP_MAY_HALT,    /* likewise */
    STEP_SENDING,     /* by the partner */
    STEP_SENT,        /* by the partner, once KVM has the wake-up */
    STEP_HALTING,     /* by the waiter, as it leaves the gap */
    STEP_INTERRUPTED, /* by the waiter's handler */
    STEP_WOKEN,       /* by the waiter */
    STEPS,
};

struct waiter {
    struct page_reader reader;
    _Alignas(CACHE_LINE) uint8_t kvmclock[CACHE_LINE];
    uint8_t lock[LOCK_BYTES];
    struct wait wait;
    uint64_t reached[STEPS]; /* the number of the latest wait that has reached each step */
    uint64_t holds_next;     /* from the VMM */
    uint64_t held;           /* the number of the latest wait that was held */
    uint32_t halts;          /* in the latest wait */
    uint64_t wakes[WAKERS];
};

struct waits {
    struct waiter waiters[TORTURE_VCPUS]; /* by id, so the first is not used */
    struct page_room room;
    bool has_pv_ipi;
    enum waker suspect; /* NO_WAKER, or one that was lost before and so is used most of the time */

    /* In a sprint, every wait has this waker and none is delayed. That is several times as fast. */
    enum waker sprint;
};

extern const struct program torture_guest;

static inline uint32_t partner_of(uint32_t id)
{
    return id % 2 ? id + 1 : id - 1;
}

static inline bool ends_by_kick(enum waker waker)
{
    return waker == BY_KICK || waker == BY_LOCK;
}

static inline bool has_reached(const struct waiter *waiter, enum step step, uint64_t number)
{
    return shared_load(&waiter->reached[step]) >= number;
}

static inline void reach(struct waiter *waiter, enum step step, uint64_t number)
{
    shared_store(&waiter->reached[step], number);
}

/* The pair of this vCPU uses pv-ticket, and the other pv-qspinlock. */
static inline bool uses_pv_ticket(uint32_t id)
{
    return id <= 2;
}
