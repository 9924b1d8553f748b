/*
 * What elastic knows, apart from the lock's own word. All of it is only advice: a wrong value costs
 * time, and never breaks exclusion or stops progress.
 *
 * A vCPU's *turn* lasts from when it gets its pCPU until it loses it. Lengths of time are in TSC
 * cycles. A vCPU's *name* is its id + 1, so that 0 can mean nobody.
 */
#pragma once

#include "guest/lock.h"

enum {
    ELASTIC_QUANTUM,
    ELASTIC_PATIENCE,
    ELASTIC_HOLDER_SPIN,
    ELASTIC_STEP_ASIDE,
    ELASTIC_BACKOFF,
    ELASTIC_OVERDUE,
};

enum {
    ELASTIC_ROTATIONS,
    ELASTIC_SKIPS,
    ELASTIC_REQUEUES,
    ELASTIC_STALL_YIELDS,
    ELASTIC_STEPS_ASIDE
};

enum { MOST_MATES = 16 };

/* A moment that is only known to lie between two others. */
struct range {
    uint64_t from_tsc, to_tsc;
};

struct vcpu_state {
    /* elastic.c */
    _Alignas(CACHE_LINE) uint32_t held; /* locks that it holds or awaits */
    uint32_t stamp, checks;
    uint64_t hold_tsc; /* the start of a hold that is being timed, or 0 */
    uint64_t usual_hold;
    uint64_t backoff; /* the longest pause between two looks at a busy lock */

    /* turn.h */
    int32_t countdown;       /* acquisitions until it next reads the clock */
    int32_t stride;          /* what the countdown starts at */
    uint64_t stride_tsc;     /* when it started */
    uint64_t longest_stride; /* the time that it has taken, of late */
    uint64_t clock_tsc;      /* when it last read the clock */
    uint64_t steal_ns;       /* as it last read that */
    struct range turn_begin;
    struct range turn_end; /* when the host should end this turn; zeros if that is not known */
    uint64_t rotate_tsc;   /* when to end it with a yield, or 0 */
    uint64_t due_tsc;      /* when it must next rotate or step aside */
    bool host_began_turn;

    /* rotation.h */
    uint16_t mates[MOST_MATES];
    unsigned mates_replaced;

    /* Other vCPUs use the rest. */
    _Alignas(CACHE_LINE) uint64_t ran_tsc; /* when its latest turn began */
    uint64_t caller;                       /* the latest vCPU to yield to it in a rotation */
    uint64_t yield_tsc;                    /* of its own latest rotation */
    uint64_t target_ran;                   /* whether the target of that yield then began to run */
    uint64_t successor;                    /* any other vCPU that did */
    uint64_t waiting_tsc;                  /* since when, if it is an heir */
    uint64_t stalled_hold; /* the last of its holds in which a waiter took it for preempted */
};

/* At the start of cpu->table. */
struct vm_state {
    /* slice.h */
    uint64_t slice;       /* the usual length of a turn that the host begins and ends */
    uint64_t deviation;   /* from that, on average */
    uint64_t votes;       /* for that length; with none it is not used */
    uint64_t switch_cost; /* the part of an absence that steal time leaves out */

    /* rotation.h */
    _Alignas(CACHE_LINE) uint64_t yielder; /* the latest vCPU to rotate, until it has a successor */
    uint64_t handoff;                      /* the usual time from a yield to the next turn */
    uint64_t long_turns;                   /* votes for the host's turns being long */
    uint64_t losses;                       /* a score of the yields that went to other work */
    uint64_t rest_tsc;                     /* nobody rotates until then */
};

_Static_assert(sizeof(struct vcpu_state) <= LOCK_STATE_BYTES, "it lies in cpu->state");
_Static_assert(sizeof(struct vm_state) <= LOCK_TABLE_BYTES, "a VM may have just one vCPU");

static inline struct vcpu_state *own_state(struct cpu *cpu)
{
    return (struct vcpu_state *)(void *)cpu->state;
}

static inline struct vcpu_state *state_of(const struct cpu *cpu, uint64_t name)
{
    return cpu_state(cpu, (uint32_t)name - 1);
}

static inline uint64_t cycles_in(const struct cpu *cpu, uint64_t us)
{
    return us * cpu->tsc_khz / 1000;
}

static inline uint64_t clamped(uint64_t value, uint64_t least, uint64_t most)
{
    if (value < least)
        return least;
    return value > most ? most : value;
}

/* A moving average of a cost. One sample that includes an interrupt cannot move it far. */
static inline uint64_t averaged(uint64_t average, uint64_t sample)
{
    return average ? (3 * average + clamped(sample, 0, 3 * average + 4)) / 4 : sample;
}
