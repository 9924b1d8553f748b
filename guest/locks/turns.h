/* What elastic's vCPUs know of their turns on the pCPUs: each for itself, and all together. */
#pragma once

#include "guest/lock.h"
#include "guest/locks/grid.h"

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

/* Lengths of time are in TSC cycles. */
struct pace {
    _Alignas(CACHE_LINE) int32_t countdown; /* acquisitions until the next look at the clock */
    int32_t stride;
    uint32_t held;
    uint32_t stamp;
    uint64_t hold_tsc; /* of a hold that is being timed, or 0 */
    uint64_t usual_hold;
    uint64_t backoff; /* the longest pause between two looks at a busy lock */
    uint64_t looked_tsc, steal_ns;
    uint64_t stride_tsc;                    /* when this stride began */
    uint64_t long_gap;                      /* of late, between two looks at the clock */
    uint64_t turn;                          /* the length of the last that the host ended */
    uint64_t turn_tsc;                      /* when this turn began */
    uint64_t rotate_tsc;                    /* when to end it, or 0 */
    uint64_t aside_tsc, tick_tsc, back_tsc; /* the next tick and its margins; back_tsc 0 if none */
    uint32_t idle_yields;
    bool is_crowded;

    /* These two are for the other vCPUs. */
    _Alignas(CACHE_LINE) uint64_t waiting_tsc;
    uint64_t stalled_hold; /* the last of its holds in which a waiter found it away */
};

/* At the start of cpu->table. */
struct turns {
    struct grid grid;
    uint64_t yield_tsc; /* of the latest rotation */
    uint64_t debt;      /* for rotations that no vCPU of this VM took up */
    uint64_t rest_tsc;  /* nobody rotates until then */
};

_Static_assert(sizeof(struct turns) <= LOCK_TABLE_BYTES, "a VM may have just one vCPU");

/*
 * A yield that goes to other work gives CPU time away. So the VM rests from rotation for some 3 s
 * once that has been the fate of a few, and of more than one in seven.
 */
enum { TURNS_YIELD_DEBT = 6, TURNS_TAKE_CREDIT = 7, TURNS_MOST_DEBT = 6 * TURNS_YIELD_DEBT };
#define TURNS_REST_CYCLES (UINT64_C(1) << 33)

static inline struct pace *own_pace(struct cpu *cpu)
{
    return (struct pace *)(void *)cpu->state;
}

static inline void turns_note_yield(struct turns *turns, uint64_t now_tsc)
{
    uint64_t debt = hint_load(&turns->debt) + TURNS_YIELD_DEBT;

    if (debt > TURNS_MOST_DEBT) {
        hint_store(&turns->rest_tsc, now_tsc + TURNS_REST_CYCLES);
        debt = 0;
    }
    hint_store(&turns->debt, debt);
    hint_store(&turns->yield_tsc, now_tsc);
}

/*
 * A turn took a yield up if one came just before it. On many pCPUs some yield always did, but work
 * that never yields still shows: the turn after its own begins at a tick.
 */
static inline void turns_note_begin(struct turns *turns, uint64_t now_tsc, uint64_t blur)
{
    uint64_t debt = hint_load(&turns->debt);
    uint64_t since_tsc = now_tsc - blur - GRID_MOST_ERROR;
    uint64_t tick_tsc = grid_tick_after(&turns->grid, since_tsc - GRID_MOST_ERROR / 2);
    bool follows_yield = hint_load(&turns->yield_tsc) > since_tsc - 4 * (uint64_t)GRID_MOST_ERROR;
    bool follows_tick = tick_tsc && tick_tsc <= now_tsc;

    if (follows_yield && !follows_tick)
        hint_store(&turns->debt, debt > TURNS_TAKE_CREDIT ? debt - TURNS_TAKE_CREDIT : 0);
}
