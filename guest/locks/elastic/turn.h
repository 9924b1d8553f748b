/*
 * Follows a vCPU's turns by its clock and its steal time, and has it end each with no lock held.
 * That is the idea of I-Spinlock (Teabe and others, 2017), with a slice that is learned and not
 * told.
 */
#pragma once

#include "guest/locks/elastic/rotation.h"
#include "guest/locks/elastic/slice.h"

enum { TURN_AWAY_US = 200 }; /* a shorter absence is taken for an interrupt */
enum { TURN_LATE_US = 40 };  /* how long it waits for a preemption that is due */

/* How often it reads the clock. After so long with no preemption, it need only notice the next. */
enum { TURN_STRIDE_US = 10, TURN_MOST_STRIDE = 1023, TURN_CALM_US = 30000, TURN_CALM_STRIDE = 15 };

/* Stepping aside leaves time for one wait and one hold. */
static inline void turn_set_due(struct vcpu_state *own)
{
    own->due_tsc = own->turn_end.to_tsc ? own->turn_end.from_tsc - 2 * own->usual_hold : UINT64_MAX;
    if (own->rotate_tsc && own->rotate_tsc < own->due_tsc)
        own->due_tsc = own->rotate_tsc;
}

static inline void turn_start(struct cpu *cpu, struct range begin, bool by_host)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t quantum = rotation_quantum(cpu, begin.to_tsc);

    own->turn_begin = begin;
    own->host_began_turn = by_host;
    own->longest_stride /= 2; /* or one as long as a turn would keep all others from starting */
    own->turn_end = cpu->tune[ELASTIC_STEP_ASIDE] ? slice_end(cpu, begin) : (struct range){0};
    own->rotate_tsc = quantum ? begin.to_tsc + quantum : 0;
    turn_set_due(own);
    rotation_follow(cpu, begin);
}

static inline bool turn_had_a_halt(struct cpu *cpu)
{
    return cpu->woke_tsc > own_state(cpu)->turn_begin.to_tsc;
}

static inline void turn_end_by_host(struct cpu *cpu, struct range end, struct range next)
{
    struct vcpu_state *own = own_state(cpu);
    bool was_long = end.from_tsc > own->turn_begin.to_tsc + cpu->tune[ELASTIC_QUANTUM] * 3 / 2;

    rotation_vote(cpu, was_long && !turn_had_a_halt(cpu));
    if (!own->rotate_tsc && !turn_had_a_halt(cpu))
        slice_learn(cpu, own->turn_begin, end);
    turn_start(cpu, next, true);
}

/* Notes the time. Gives the steal time since the last, or 0 unless the vCPU was away. */
static inline uint64_t turn_note_time(struct cpu *cpu, uint64_t now_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t gap = now_tsc - own->clock_tsc;
    uint64_t before_ns = own->steal_ns;

    own->clock_tsc = now_tsc;
    if (gap < cycles_in(cpu, TURN_AWAY_US))
        return 0;
    own->steal_ns = cpu_steal_ns(cpu);

    uint64_t steal = cycles_in(cpu, (own->steal_ns - before_ns) / 1000);

    return steal < cycles_in(cpu, TURN_AWAY_US) ? 0 : clamped(steal, 0, gap);
}

/* Notes the time. If the host has preempted this vCPU since the last, a new turn starts. */
static inline void turn_update(struct cpu *cpu, uint64_t now_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    const struct vm_state *vm = cpu->table;
    uint64_t before_tsc = own->clock_tsc;
    uint64_t steal = turn_note_time(cpu, now_tsc);

    if (!before_tsc) {
        own->turn_begin = (struct range){now_tsc, now_tsc};
        mates_add(own, mates_guess(cpu));
    }
    if (!steal || !before_tsc || cpu->count == 1) /* a lone vCPU keeps nobody waiting */
        return;

    uint64_t away = clamped(steal + hint_load(&vm->switch_cost), 0, now_tsc - before_tsc);
    struct range end = {before_tsc, now_tsc - away};

    /* If that fits what was expected, it lies in both ranges. */
    if (own->turn_end.from_tsc <= end.to_tsc && end.from_tsc <= own->turn_end.to_tsc)
        end = (struct range){clamped(own->turn_end.from_tsc, end.from_tsc, end.to_tsc),
                             clamped(own->turn_end.to_tsc, end.from_tsc, end.to_tsc)};
    turn_end_by_host(cpu, end, (struct range){end.from_tsc + away, end.to_tsc + away});
}

/* Says whether the pCPU went to another thread. */
static inline bool turn_yield(struct cpu *cpu, uint64_t name)
{
    cpu_yield(cpu, (uint32_t)name - 1);

    uint64_t now_tsc = cpu_clock();

    if (!turn_note_time(cpu, now_tsc))
        return false;
    turn_start(cpu, (struct range){now_tsc, now_tsc}, false);
    return true;
}

static inline void turn_rotate(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (rotation_must_wait(cpu, own->clock_tsc))
        return;
    own->rotate_tsc = 0;
    if (turn_had_a_halt(cpu))
        return;

    uint64_t target = rotation_begin(cpu, own->clock_tsc);

    lock_event(cpu, ELASTIC_ROTATIONS);
    rotation_vote(cpu, true);
    rotation_end(cpu, target, turn_yield(cpu, target));
}

/* Waits to be preempted. It does nothing else, so it sees exactly when that begins and ends. */
static inline void turn_step_aside(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    struct vm_state *vm = cpu->table;
    uint64_t until_tsc = own->turn_end.to_tsc + cycles_in(cpu, TURN_LATE_US);

    own->turn_end = (struct range){0};
    if (own->clock_tsc < until_tsc)
        lock_event(cpu, ELASTIC_STEPS_ASIDE);
    while (own->clock_tsc < until_tsc) {
        uint64_t before_tsc = own->clock_tsc;
        uint64_t now_tsc = cpu_clock();
        uint64_t steal = turn_note_time(cpu, now_tsc);

        if (steal) {
            hint_store(&vm->switch_cost,
                       averaged(hint_load(&vm->switch_cost), now_tsc - before_tsc - steal));
            turn_end_by_host(cpu, (struct range){before_tsc, before_tsc},
                             (struct range){now_tsc, now_tsc});
            return;
        }
    }
}

/* For a vCPU that nobody waits for, once due_tsc has come. It may return in its next turn. */
static __attribute__((noinline, unused)) void turn_finish(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (own->due_tsc == own->rotate_tsc && own->rotate_tsc)
        turn_rotate(cpu);
    else
        turn_step_aside(cpu);
    turn_set_due(own);
}

static inline void turn_finish_if_due(struct cpu *cpu)
{
    if (own_state(cpu)->clock_tsc >= own_state(cpu)->due_tsc)
        turn_finish(cpu);
}

/*
 * Reading the clock costs more than the lock does, so only one acquisition in a *stride* does it.
 * Near the end of a turn each one must, and then no stride starts.
 */
static inline void turn_start_stride(struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t wanted = cycles_in(cpu, TURN_STRIDE_US);
    uint64_t last = own->clock_tsc - own->stride_tsc;

    if (own->clock_tsc + own->longest_stride + wanted >= own->due_tsc)
        return;
    if (own->stride_tsc > own->turn_begin.to_tsc && (own->stride || last < wanted / 2)) {
        own->longest_stride = clamped(last, own->longest_stride * 7 / 8, UINT64_MAX);
        if (last < wanted / 2 && own->stride < TURN_MOST_STRIDE)
            own->stride = 2 * own->stride + 1;
        else if (last > wanted)
            own->stride /= 2;
    }
    own->stride_tsc = own->clock_tsc;
    own->countdown = own->stride;
    if (own->clock_tsc - own->turn_begin.to_tsc > cycles_in(cpu, TURN_CALM_US))
        own->countdown |= TURN_CALM_STRIDE;
}
