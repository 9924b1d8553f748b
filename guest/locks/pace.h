/*
 * The half of elastic that keeps a holder from being preempted. A vCPU sees its turns on the pCPU
 * end in its steal time, which teaches it when the host ticks. It stays out of the locks for the
 * moment of each tick, and ends its turns early with a yield if its own VM gets the pCPU next.
 *
 * Nothing here bears on exclusion or on progress: every value is only a hint.
 */
#pragma once

#include "guest/locks/turns.h"

enum { PACE_MAX_STRIDE = 1023 };
enum { PACE_MOST_IDLE_YIELDS = 2 }; /* in a row that nobody took up, before it counts as alone */

/* In TSC cycles: some 10 us between looks at the clock, and a gap that is worth explaining. */
enum { PACE_LOOK_CYCLES = 1 << 15, PACE_GAP_CYCLES = 1 << 19 };
enum { PACE_LONGEST_GAP = PACE_GAP_CYCLES / 4 * 5 }; /* still above it after one stride's fading */

/* After some 30 ms with no preemption, a vCPU only watches for the first, and that can wait. */
enum { PACE_CALM_CYCLES = 1 << 26, PACE_CALM_STRIDE = 15 };

static inline bool pace_is_calm(const struct pace *pace)
{
    return pace->looked_tsc - pace->turn_tsc > PACE_CALM_CYCLES;
}

/*
 * Of a turn that is many ticks long, only the last few matter. It leaves time for one wait and one
 * hold before each, unless holds are too long for that.
 */
static inline void pace_expect_tick(struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);

    pace->aside_tsc = pace->back_tsc = 0;
    if (!pace->is_crowded || pace_is_calm(pace) || !cpu->tune[ELASTIC_STEP_ASIDE])
        return;

    const struct grid *grid = &((struct turns *)cpu->table)->grid;
    uint64_t last_ticks = 5 * hint_load(&grid->period) / 2;
    uint64_t safe_tsc = pace->turn_tsc + (pace->turn > last_ticks ? pace->turn - last_ticks : 0);
    uint64_t margin = grid_margin(grid);
    uint64_t soon_tsc = pace->looked_tsc + margin; /* past a tick that has just come early */
    uint64_t tick_tsc = grid_tick_after(grid, safe_tsc > soon_tsc ? safe_tsc : soon_tsc);
    uint64_t lead = margin + 2 * pace->usual_hold;

    if (tick_tsc && lead < PACE_GAP_CYCLES) {
        pace->aside_tsc = tick_tsc - lead;
        pace->tick_tsc = tick_tsc;
        pace->back_tsc = tick_tsc + margin + PACE_LOOK_CYCLES / 2;
    }
}

/* It began at most `blur` ago. */
static inline void pace_begin_turn(struct cpu *cpu, bool is_crowded, uint64_t blur)
{
    struct pace *pace = own_pace(cpu);
    struct turns *turns = cpu->table;
    uint64_t quantum = cpu->tune[ELASTIC_QUANTUM];

    pace->turn_tsc = pace->looked_tsc;
    pace->is_crowded = is_crowded;
    pace->rotate_tsc = 0;
    pace_expect_tick(cpu);
    if (!quantum || cpu->yields_are_directed || pace->turn_tsc < hint_load(&turns->rest_tsc))
        return;
    turns_note_begin(turns, pace->turn_tsc, blur);
    if (is_crowded && hint_load(&turns->grid.trust))
        pace->rotate_tsc = pace->turn_tsc + quantum;
}

/* Whether the gap before now was time off the pCPU, and no long operation or idle time. */
static inline bool pace_was_away(struct cpu *cpu, uint64_t gap)
{
    struct pace *pace = own_pace(cpu);
    uint64_t before_ns = pace->steal_ns;

    if (gap < PACE_GAP_CYCLES)
        return false;
    pace->steal_ns = cpu_steal_ns(cpu);
    return pace->steal_ns - before_ns > gap / 16; /* a TSC ticks 1 to 5 times a nanosecond */
}

/* Says whether it was preempted since the last look, after which it can have run for `reach`. */
static inline bool pace_was_preempted(struct cpu *cpu, uint64_t now_tsc, uint64_t reach)
{
    struct pace *pace = own_pace(cpu);
    struct turns *turns = cpu->table;
    uint64_t gap = now_tsc - pace->looked_tsc;
    uint64_t end_tsc = pace->looked_tsc + reach / 2;
    uint64_t turn = end_tsc - pace->turn_tsc;

    pace->looked_tsc = now_tsc;
    if (!pace_was_away(cpu, gap))
        return false;

    bool is_crowded = turn < 4 * gap;

    /* A turn that a halt ended says nothing of the ticks. */
    pace->turn = is_crowded && pace->turn_tsc && cpu->woke_tsc < now_tsc - gap ? turn : 0;
    if (pace->turn && reach < PACE_GAP_CYCLES)
        grid_learn(&turns->grid, end_tsc, (int64_t)reach / 2, (int64_t)turn);
    pace->idle_yields = 0;
    pace_begin_turn(cpu, is_crowded, reach);
    return true;
}

/* A yield to a holder often comes straight back from other waiters, so only rotations count. */
static inline void pace_yield(struct cpu *cpu, uint32_t id)
{
    struct pace *pace = own_pace(cpu);
    uint64_t before_tsc = cpu_clock();

    pace_was_preempted(cpu, before_tsc, pace->long_gap);
    if (id == cpu->id)
        turns_note_yield(cpu->table, before_tsc);
    cpu_yield(cpu, id);
    pace->looked_tsc = cpu_clock();
    if (pace_was_away(cpu, pace->looked_tsc - before_tsc))
        pace->idle_yields = 0;
    else if (id == cpu->id)
        pace->idle_yields++;
    pace_begin_turn(cpu, pace->idle_yields < PACE_MOST_IDLE_YIELDS, 0);
}

/* No tick preempts a vCPU that rotates, so it keeps the grid true by the gap that each leaves. */
static inline void pace_step_aside(struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);
    struct turns *turns = cpu->table;
    bool was_in_time = pace->looked_tsc + GRID_LEAST_ERROR < pace->tick_tsc;

    lock_event(cpu, ELASTIC_STEPS_ASIDE);
    while (pace->looked_tsc < pace->back_tsc) {
        uint64_t before_tsc = pace->looked_tsc;

        cpu_delay(GRID_LEAST_ERROR / 4);
        if (pace_was_preempted(cpu, cpu_clock(), 0))
            return;
        if (pace->looked_tsc - before_tsc > GRID_LEAST_ERROR) {
            if (pace->rotate_tsc)
                grid_learn(&turns->grid, before_tsc, 0, 0);
            pace->back_tsc = pace->looked_tsc;
            return;
        }
    }
    if (was_in_time && grid_note_absence(&turns->grid))
        hint_store(&turns->rest_tsc, 0); /* its false ticks may have set that off */
}

/* For a vCPU that holds no lock. */
static inline void pace_look(struct cpu *cpu, uint64_t now_tsc)
{
    struct pace *pace = own_pace(cpu);
    uint64_t gap = now_tsc - pace->looked_tsc;

    if (pace_was_preempted(cpu, now_tsc, pace->long_gap))
        return;
    if (gap > pace->long_gap)
        pace->long_gap = gap < PACE_LONGEST_GAP ? gap : PACE_LONGEST_GAP;
    if (pace->rotate_tsc && now_tsc >= pace->rotate_tsc && gap <= PACE_GAP_CYCLES) {
        lock_event(cpu, ELASTIC_ROTATIONS);
        pace_yield(cpu, cpu->id);
        return;
    }
    if (now_tsc >= pace->aside_tsc && now_tsc < pace->back_tsc)
        pace_step_aside(cpu);
    if (pace->back_tsc && pace->looked_tsc >= pace->back_tsc)
        pace_expect_tick(cpu);
}

/* Whether the tick could come within one more stride. */
static inline bool pace_tick_is_near(const struct pace *pace)
{
    return pace->back_tsc && pace->looked_tsc + pace->long_gap + PACE_LOOK_CYCLES > pace->aside_tsc;
}

/* Reading the clock costs more than the lock does, so only one acquisition in a stride looks. */
static inline void pace_begin_stride(struct pace *pace)
{
    uint64_t last = pace->looked_tsc - pace->stride_tsc;

    if (last < PACE_LOOK_CYCLES / 2 && pace->stride < PACE_MAX_STRIDE)
        pace->stride = 2 * pace->stride + 1;
    else if (last > PACE_LOOK_CYCLES)
        pace->stride /= 2;
    pace->stride_tsc = pace->looked_tsc;
    pace->countdown = pace->stride;
    if (pace_is_calm(pace) && pace->stride < PACE_CALM_STRIDE)
        pace->countdown = PACE_CALM_STRIDE;
    pace->long_gap -= pace->long_gap / 8;
}
