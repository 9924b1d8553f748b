/*
 * The half of elastic that shares out a pCPU. While some other vCPU is off its CPU, a vCPU yields
 * once a quantum, at a point where it holds no lock and is in no queue. A quantum is about one of
 * the host's time slices, so the host seldom has cause to preempt anyone at a worse point.
 *
 * Nothing here bears on exclusion or on progress: every value is only a hint.
 */
#pragma once

#include "guest/lock.h"

enum {
    PACE_LOOKS = 16,        /* at the clock, in each quantum */
    PACE_MAX_STRIDE = 1023, /* acquisitions between looks */
    PACE_EARLY_COST =
        2, /* full turns that pay for an early end; unpaid, those feed on each other */
    PACE_MAX_CREDIT = 12,
    PACE_PEERS = 16, /* considered at each look */
};

struct pace {
    _Alignas(CACHE_LINE) int32_t countdown;
    int32_t stride;
    uint32_t held;
    uint32_t peer;       /* where the last search ended */
    uint64_t turn_tsc;   /* when this turn on the pCPU began */
    uint32_t credit;     /* earned by full turns */
    uint64_t usual_away; /* how long a yield keeps this vCPU off its CPU, or 0 */

    /* These two are for the other vCPUs. */
    _Alignas(CACHE_LINE) uint64_t seen_tsc;
    _Alignas(CACHE_LINE) uint64_t yielded_tsc; /* first in the present wait for a lock, or 0 */
};

static inline struct pace *own_pace(struct cpu *cpu)
{
    return (struct pace *)(void *)cpu->state;
}

static inline void pace_begin_turn(struct pace *pace)
{
    pace->turn_tsc = cpu_clock();
    hint_store(&pace->seen_tsc, pace->turn_tsc);
}

static inline void pace_yield(struct cpu *cpu, uint32_t peer)
{
    struct pace *pace = own_pace(cpu);

    if (!hint_load(&pace->yielded_tsc))
        hint_store(&pace->yielded_tsc, cpu_clock());
    cpu_yield(cpu, peer);
    pace_begin_turn(pace);
}

static inline void pace_end_wait(struct pace *pace)
{
    if (hint_load(&pace->yielded_tsc))
        hint_store(&pace->yielded_tsc, 0);
}

/*
 * Looks for a vCPU that has shown no sign of life since before `tsc`, or with `overdue` for one
 * that has been waiting since then. It is left in pace->peer, as KVM's yield needs a target.
 */
static inline bool pace_find_absent(struct cpu *cpu, uint64_t tsc, bool overdue)
{
    struct pace *pace = own_pace(cpu);

    for (uint32_t looks = 0; looks < PACE_PEERS && looks < cpu->count; looks++) {
        uint32_t peer = pace->peer = pace->peer + 1 < cpu->count ? pace->peer + 1 : 0;
        const struct pace *other = cpu_state(cpu, peer);

        if (peer == cpu->id)
            continue;

        uint64_t since_tsc = hint_load(overdue ? &other->yielded_tsc : &other->seen_tsc);

        if (overdue ? since_tsc && since_tsc < tsc : since_tsc < tsc || cpu_is_preempted(cpu, peer))
            return true;
    }
    return false;
}

static inline uint64_t pace_ago(uint64_t now_tsc, uint64_t cycles)
{
    return now_tsc > cycles ? now_tsc - cycles : 0;
}

/* Reading the clock costs more than the lock does, so the stride adapts to make it rare. */
static inline void pace_adapt_stride(struct pace *pace, uint64_t since_last, uint64_t wanted)
{
    if (since_last < wanted / 2 && pace->stride < PACE_MAX_STRIDE)
        pace->stride = 2 * pace->stride + 1;
    else if (since_last > wanted)
        pace->stride /= 2;
    pace->countdown = pace->stride;
}

/* A moving average that rises fast from a poor first guess, but not far after one outlier. */
static inline void pace_learn(struct pace *pace, uint64_t away)
{
    uint64_t usual = pace->usual_away;

    if (!usual)
        pace->usual_away = away;
    else if (away > usual)
        pace->usual_away += (away < 2 * usual ? away - usual : usual) / 4;
    else
        pace->usual_away -= (usual - away) / 16;
}

/*
 * Says whether it yielded. A turn also ends early for a vCPU that has waited well beyond the usual
 * round, as one does when the host's scheduler passes it over or it has had to yield twice.
 */
static inline bool pace_rotate(struct cpu *cpu, uint64_t quantum)
{
    struct pace *pace = own_pace(cpu);
    uint64_t now_tsc = cpu_clock(), ran = now_tsc - pace->turn_tsc;
    uint64_t too_long = pace->usual_away * 9 / 8 + quantum / 2;

    pace_adapt_stride(pace, now_tsc - hint_load(&pace->seen_tsc), quantum / PACE_LOOKS);
    hint_store(&pace->seen_tsc, now_tsc);
    if (!quantum || ran < quantum / 8)
        return false;
    if (pace->credit < PACE_EARLY_COST ||
        !pace_find_absent(cpu, pace_ago(now_tsc, too_long), true)) {
        if (ran < quantum)
            return false;
        if (!pace_find_absent(cpu, pace_ago(now_tsc, quantum / 2), false)) {
            pace_begin_turn(pace);
            return false;
        }
    }
    pace_yield(cpu, pace->peer);
    pace_learn(pace, pace->turn_tsc - now_tsc);
    if (ran < quantum)
        pace->credit -= PACE_EARLY_COST;
    else if (pace->credit < PACE_MAX_CREDIT)
        pace->credit++;
    return true;
}
