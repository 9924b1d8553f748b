/*
 * Defines what torture's guest and host share. The vCPUs from 1 up form pairs, and the two vCPUs of
 * a pair wake each other alternately. The thread of vCPU 0 stays in the VMM, where it causes the
 * events.
 *
 * The gap is the time between a vCPU's decision to halt and its HLT. The VMM can hold one wait at a
 * time. During such a hold, the waiter stays in its gap and its partner sends nothing, until the
 * VMM lets each go on.
 */
#pragma once

#include "harness/smoke/paging.h"

enum { WAITERS = 4, TORTURE_VCPUS = 1 + WAITERS };

/* What ends a wait. */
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

/* The wake-up is sent in the gap, or whenever the partner is ready, or after the gap. */
enum wake_timing { SENT_EARLY, SENT_RACING, SENT_LATE, TIMINGS };

struct wait {
    enum waker waker;
    enum wake_timing timing;
    uint32_t timer_ns;
    bool has_interrupts_on;
    bool is_held;
};

/* The steps of a wait. A waiter numbers its waits from 1. */
enum step {
    STEP_ANNOUNCED,   /* The waiter has filled in its struct wait. */
    STEP_PREPARED,    /* The partner has read the wait, and holds the lock if there is one. */
    STEP_IN_GAP,      /* The waiter has entered its gap. */
    STEP_MAY_SEND,    /* In a hold, the VMM lets the partner send. */
    STEP_MAY_HALT,    /* In a hold, the VMM lets the waiter halt. */
    STEP_SENDING,     /* The partner is about to send the wake-up. */
    STEP_SENT,        /* The partner has given KVM the wake-up. */
    STEP_HALTING,     /* The waiter is leaving its gap. */
    STEP_INTERRUPTED, /* The waiter's interrupt handler has run. */
    STEP_WOKEN,       /* The waiter has woken. */
    STEPS,
};

struct waiter {
    struct page_reader reader;
    _Alignas(CACHE_LINE) uint8_t kvmclock[CACHE_LINE];
    uint8_t lock[LOCK_BYTES];
    struct wait wait;
    uint64_t reached[STEPS]; /* the number of the latest wait that has reached each step */
    uint64_t holds_next;     /* The VMM sets this to hold the next wait. */
    uint64_t held;           /* the number of the latest wait that was held */
    uint32_t halts;          /* How often the waiter has halted again in the latest wait. */
    uint64_t wakes[WAKERS];
};

struct waits {
    /* The index is the vCPU's id, so element 0 is unused. */
    struct waiter waiters[TORTURE_VCPUS];
    struct page_buffer buffer;
    bool has_pv_ipi;
    /* NO_WAKER, or a waker whose wake-up was lost before. Most waits then use that waker. */
    enum waker suspect;

    /*
     * NO_WAKER, or the waker of the current burst. In a burst, every wait that is not held has this
     * waker and is not delayed, which is several times as fast.
     */
    enum waker burst;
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

/* The first pair uses pv-ticket, and the second uses pv-qspinlock. */
static inline bool uses_pv_ticket(uint32_t id)
{
    return id <= 2;
}
