/*
 * Tracks a vCPU's run periods (see state.h) from its clock and its steal time, and makes the vCPU
 * end each period with no lock held. The vCPU either rotates or *steps aside*: it spins without
 * taking the lock until the host preempts it.
 *
 * Stepping aside is the idea of I-Spinlock (Teabe and others, 2017). There the hypervisor tells the
 * guest its slice, whereas elastic learns the slice.
 */
#pragma once

#include "guest/locks/elastic/rotation.h"
#include "guest/locks/elastic/slice.h"

/* A vCPU that loses its pCPU for less than this assumes that an interrupt was the cause. */
enum { PERIOD_AWAY_US = 200 };
/* A vCPU that steps aside gives up once the preemption is this late. */
enum { PERIOD_LATE_US = 40 };

/*
 * These set how often a vCPU reads the clock; see period_start_stride. After PERIOD_CALM_US with no
 * preemption, the pCPU is probably not shared. The vCPU then does at least PERIOD_CALM_STRIDE
 * acquisitions between reads of the clock.
 */
enum {
    PERIOD_STRIDE_US = 10,
    PERIOD_MOST_STRIDE = 1023,
    PERIOD_CALM_US = 30000,
    PERIOD_CALM_STRIDE = 15
};

/*
 * Sets when this vCPU must next rotate or step aside. The vCPU steps aside two usual holds before
 * the expected preemption, which leaves time for one wait and one hold.
 */
static inline void period_set_due(struct vcpu_state *own)
{
    own->due_tsc =
        own->period_end.to_tsc ? own->period_end.from_tsc - 2 * own->usual_hold : UINT64_MAX;
    if (own->rotate_tsc && own->rotate_tsc < own->due_tsc)
        own->due_tsc = own->rotate_tsc;
}

static inline void period_start(struct cpu *cpu, struct tsc_range begin, bool by_host)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t quantum = rotation_quantum(cpu, begin.to_tsc);

    own->period_begin = begin;
    own->host_began_period = by_host;
    /*
     * Decay longest_stride_cycles. Otherwise one stride as long as a run period would prevent any
     * other stride from starting.
     */
    own->longest_stride_cycles /= 2;
    own->period_end = cpu->tune[ELASTIC_STEP_ASIDE] ? slice_end(cpu, begin) : (struct tsc_range){0};
    own->rotate_tsc = quantum ? begin.to_tsc + quantum : 0;
    period_set_due(own);
    rotation_follow(cpu, begin);
}

static inline bool period_had_a_halt(struct cpu *cpu)
{
    return cpu->woke_tsc > own_state(cpu)->period_begin.to_tsc;
}

static inline void period_end_by_host(struct cpu *cpu, struct tsc_range end, struct tsc_range next)
{
    struct vcpu_state *own = own_state(cpu);
    bool was_long = end.from_tsc > own->period_begin.to_tsc + cpu->tune[ELASTIC_QUANTUM] * 3 / 2;

    rotation_vote(cpu, was_long && !period_had_a_halt(cpu));
    if (!own->rotate_tsc && !period_had_a_halt(cpu))
        slice_learn(cpu, own->period_begin, end);
    period_start(cpu, next, true);
}

/*
 * Records a reading of the clock. If the gap since the previous reading is at least PERIOD_AWAY_US,
 * also reads steal time. Returns how much steal time has grown since it was last read, in cycles
 * and capped at the gap. Returns 0 if the gap or the growth is under PERIOD_AWAY_US.
 */
static inline uint64_t period_note_time(struct cpu *cpu, uint64_t now_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t gap = now_tsc - own->clock_tsc;
    uint64_t before_ns = own->steal_ns;

    own->clock_tsc = now_tsc;
    if (gap < cycles_in(cpu, PERIOD_AWAY_US))
        return 0;
    own->steal_ns = cpu_steal_ns(cpu);

    uint64_t steal = cycles_in(cpu, (own->steal_ns - before_ns) / 1000);

    return steal < cycles_in(cpu, PERIOD_AWAY_US) ? 0 : clamp_u64(steal, 0, gap);
}

/*
 * Records a reading of the clock. If the host has preempted this vCPU since the previous reading,
 * also starts a new run period.
 */
static inline void period_update(struct cpu *cpu, uint64_t now_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    const struct vm_state *vm = cpu->table;
    uint64_t before_tsc = own->clock_tsc;
    uint64_t steal = period_note_time(cpu, now_tsc);

    if (!before_tsc) {
        own->period_begin = (struct tsc_range){now_tsc, now_tsc};
        mates_add(own, mates_guess(cpu));
    }
    /* A VM's only vCPU keeps no other vCPU waiting, so it need not track its periods. */
    if (!steal || !before_tsc || cpu->count == 1)
        return;

    uint64_t away = clamp_u64(steal + hint_load(&vm->switch_cost), 0, now_tsc - before_tsc);
    struct tsc_range end = {before_tsc, now_tsc - away};

    /* If the observed end overlaps the predicted end, narrow it to the overlap. */
    if (own->period_end.from_tsc <= end.to_tsc && end.from_tsc <= own->period_end.to_tsc)
        end = (struct tsc_range){clamp_u64(own->period_end.from_tsc, end.from_tsc, end.to_tsc),
                                 clamp_u64(own->period_end.to_tsc, end.from_tsc, end.to_tsc)};
    period_end_by_host(cpu, end, (struct tsc_range){end.from_tsc + away, end.to_tsc + away});
}

/*
 * Yields to the vCPU `name`. Returns whether this vCPU then lost its pCPU for at least
 * PERIOD_AWAY_US.
 */
static inline bool period_yield(struct cpu *cpu, uint64_t name)
{
    cpu_yield(cpu, (uint32_t)name - 1);

    uint64_t now_tsc = cpu_clock();

    if (!period_note_time(cpu, now_tsc))
        return false;
    period_start(cpu, (struct tsc_range){now_tsc, now_tsc}, false);
    return true;
}

static inline void period_rotate(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (rotation_must_wait(cpu, own->clock_tsc))
        return;
    own->rotate_tsc = 0;
    if (period_had_a_halt(cpu))
        return;

    uint64_t target = rotation_begin(cpu, own->clock_tsc);

    lock_event(cpu, ELASTIC_ROTATIONS);
    rotation_vote(cpu, true);
    rotation_end(cpu, target, period_yield(cpu, target));
}

/*
 * Spins until the host preempts this vCPU, or until the preemption is too late. The loop only reads
 * the clock, so it sees exactly when the preemption begins and ends.
 */
static inline void period_step_aside(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    struct vm_state *vm = cpu->table;
    uint64_t until_tsc = own->period_end.to_tsc + cycles_in(cpu, PERIOD_LATE_US);

    own->period_end = (struct tsc_range){0};
    if (own->clock_tsc < until_tsc)
        lock_event(cpu, ELASTIC_STEPS_ASIDE);
    while (own->clock_tsc < until_tsc) {
        uint64_t before_tsc = own->clock_tsc;
        uint64_t now_tsc = cpu_clock();
        uint64_t steal = period_note_time(cpu, now_tsc);

        if (steal) {
            hint_store(&vm->switch_cost,
                       moving_average(hint_load(&vm->switch_cost), now_tsc - before_tsc - steal));
            period_end_by_host(cpu, (struct tsc_range){before_tsc, before_tsc},
                               (struct tsc_range){now_tsc, now_tsc});
            return;
        }
    }
}

/*
 * Rotates or steps aside, and so may return only in the next run period. Call this once due_tsc has
 * come, and only if no other vCPU is waiting for this one.
 */
static __attribute__((noinline, unused)) void period_finish(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (own->due_tsc == own->rotate_tsc && own->rotate_tsc)
        period_rotate(cpu);
    else
        period_step_aside(cpu);
    period_set_due(own);
}

static inline void period_finish_if_due(struct cpu *cpu)
{
    if (own_state(cpu)->clock_tsc >= own_state(cpu)->due_tsc)
        period_finish(cpu);
}

/*
 * Starts a *stride*, which is a series of acquisitions of which only one reads the clock. Reading
 * the clock costs more than taking the lock. The stride's length adapts so that it lasts about
 * PERIOD_STRIDE_US. No stride starts near the end of a run period, where every acquisition must
 * read the clock.
 */
static inline void period_start_stride(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t wanted = cycles_in(cpu, PERIOD_STRIDE_US);
    uint64_t last = own->clock_tsc - own->stride_tsc;

    if (own->clock_tsc + own->longest_stride_cycles + wanted >= own->due_tsc)
        return;
    if (own->stride_tsc > own->period_begin.to_tsc && (own->stride || last < wanted / 2)) {
        own->longest_stride_cycles =
            clamp_u64(last, own->longest_stride_cycles * 7 / 8, UINT64_MAX);
        if (last < wanted / 2 && own->stride < PERIOD_MOST_STRIDE)
            own->stride = 2 * own->stride + 1;
        else if (last > wanted)
            own->stride /= 2;
    }
    own->stride_tsc = own->clock_tsc;
    own->countdown = own->stride;
    if (own->clock_tsc - own->period_begin.to_tsc > cycles_in(cpu, PERIOD_CALM_US))
        own->countdown |= PERIOD_CALM_STRIDE;
}
