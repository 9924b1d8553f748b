/*
 * Defines all of elastic's state except the lock word. All this state is only a hint: a wrong value
 * costs time, but never breaks mutual exclusion or stops progress.
 *
 * A vCPU's *run period* lasts from when it gets its pCPU until it loses the pCPU. The *slice* is
 * the usual length of a run period that the host begins and ends. A vCPU *rotates* when it ends its
 * run period early, with a yield. A vCPU's *mates* are the vCPUs that share its pCPU.
 *
 * A vCPU's *name* is a number: its id + 1, so that 0 can mean no vCPU. Times are in TSC cycles,
 * unless their names give another unit.
 */
#pragma once

#include "guest/lock.h"

/* These index cpu->tune. */
enum {
    /* The longest time that a vCPU runs before it rotates. 0 disables rotation. */
    ELASTIC_QUANTUM,
    ELASTIC_PATIENCE,
    ELASTIC_HOLDER_SPIN,
    ELASTIC_STEP_ASIDE,
    /* The longest backoff is this times the number of vCPUs, up to LONGEST_BACKOFF_US. */
    ELASTIC_BACKOFF,
    /* A waiter may become the heir after this times the number of vCPUs. 0 disables heirs. */
    ELASTIC_OVERDUE,
};

/* These index cpu->events. */
enum {
    ELASTIC_ROTATIONS,
    ELASTIC_SKIPS,    /* an acquisition passed the heir */
    ELASTIC_REQUEUES, /* a waiter became the heir */
    ELASTIC_STALL_YIELDS,
    ELASTIC_STEPS_ASIDE
};

enum { MOST_MATES = 16 };

/* Bounds a moment whose exact time is not known. */
struct tsc_range {
    uint64_t from_tsc, to_tsc;
};

struct vcpu_state {
    /* elastic.c uses these fields. */
    _Alignas(CACHE_LINE) uint32_t held_or_awaited; /* how many locks this vCPU holds or awaits */
    /* `stamp` tells this vCPU's holds apart. `clock_checks` picks which holds are timed. */
    uint32_t stamp, clock_checks;
    uint64_t hold_tsc; /* the start of a hold that is being timed, or 0 */
    uint64_t usual_hold;
    uint64_t backoff; /* the longest delay between two polls of a busy lock */

    /* run_period.h uses these fields. */
    int32_t countdown;              /* acquisitions until the next read of the clock */
    int32_t stride;                 /* the value that `countdown` starts from */
    uint64_t stride_tsc;            /* when the current stride started */
    uint64_t longest_stride_cycles; /* the longest time that a recent stride took */
    uint64_t clock_tsc;             /* the latest reading of the clock */
    uint64_t steal_ns;              /* the latest reading of steal time */
    struct tsc_range period_begin;
    struct tsc_range period_end; /* when the host should end this period; zeros if unknown */
    uint64_t rotate_tsc;         /* when to end this period with a yield, or 0 */
    uint64_t due_tsc;            /* when this vCPU must next rotate or step aside */
    bool host_began_period;

    /* rotation.h uses these fields. */
    uint16_t mates[MOST_MATES];
    unsigned mates_replaced;

    /* Other vCPUs access the remaining fields. */
    _Alignas(CACHE_LINE) uint64_t ran_tsc; /* when the latest run period began */
    uint64_t yielded_to_by; /* the latest vCPU that yielded to this one in a rotation */
    uint64_t yield_tsc;     /* when this vCPU last rotated */
    uint64_t target_ran;    /* whether the target of that rotation then began to run */
    /*
     * The name of a vCPU that began to run just after that rotation, or 0. The target of a directed
     * yield sets target_ran instead.
     */
    uint64_t successor;
    uint64_t waiting_tsc;  /* when this vCPU began to wait, if it is an heir */
    uint64_t stalled_hold; /* this vCPU's last hold in which a waiter judged it preempted */
};

/* The VM's vCPUs share this state, which lies at the start of cpu->table. */
struct vm_state {
    /* These fields estimate the host's time slice. See slice.h. */
    uint64_t slice;       /* the usual length of a run period that the host begins and ends */
    uint64_t deviation;   /* the mean deviation from `slice` */
    uint64_t votes;       /* confidence in `slice`, which is not used while this is 0 */
    uint64_t switch_cost; /* the part of a preemption that steal time leaves out */

    /* rotation.h uses these fields. */
    _Alignas(CACHE_LINE) uint64_t yielder; /* the latest vCPU to rotate, until it has a successor */
    uint64_t handoff;             /* the usual time from a yield until the next vCPU runs */
    uint64_t long_period_votes;   /* confidence that the host's run periods are long */
    uint64_t losses;              /* a score of the yields that gave the pCPU to other work */
    uint64_t suspended_until_tsc; /* no vCPU rotates until this time */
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

static inline uint64_t clamp_u64(uint64_t value, uint64_t least, uint64_t most)
{
    if (value < least)
        return least;
    return value > most ? most : value;
}

/*
 * Adds a sample to a moving average. The sample is capped, so that one which includes an interrupt
 * cannot move the average far.
 */
static inline uint64_t moving_average(uint64_t average, uint64_t sample)
{
    return average ? (3 * average + clamp_u64(sample, 0, 3 * average + 4)) / 4 : sample;
}
