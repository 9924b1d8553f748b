/*
 * When the host's timer ticks. Linux ends a time slice only at a tick, and its ticks come on all
 * its CPUs at once, within microseconds of their time. So elastic's vCPUs pool the moments at which
 * they were preempted, and fit a grid to them. Times are in TSC cycles. Updates race, and later
 * ones mend what that spoils.
 */
#pragma once

#include "guest/platform.h"

struct grid {
    uint64_t first_tsc, latest_tsc; /* two ticks, as far apart as can be */
    uint64_t period;
    uint64_t spread;       /* how far a tick usually is from the grid */
    uint64_t trust;        /* 0 while the grid is only a guess */
    uint64_t doubt;        /* from ticks that did not come */
    uint64_t turn;         /* the length of the latest, while guessing */
    uint64_t parts, votes; /* for a finer grid */
};

/* Some 0.3 ms, 50 us and 1 us. */
enum { GRID_LEAST_PERIOD = 3 << 18, GRID_MOST_ERROR = 1 << 17, GRID_LEAST_ERROR = 1 << 11 };

/* Any task that wakes can end a turn between ticks, so a miss takes only 1 from the trust. */
enum { GRID_HIT_TRUST = 4, GRID_MOST_TRUST = 32, GRID_VOTES = 4 };

/* A hit takes 1 from the doubt. */
enum { GRID_ABSENCE_DOUBT = 3, GRID_MOST_DOUBT = 24, GRID_YOUNG_TICKS = 64 };

static inline int64_t grid_magnitude(int64_t cycles)
{
    return cycles < 0 ? -cycles : cycles;
}

static inline int64_t grid_clamp(int64_t cycles, int64_t most)
{
    if (grid_magnitude(cycles) <= most)
        return cycles;
    return cycles < 0 ? -most : most;
}

/* The nearest whole number of periods. */
static inline int64_t grid_count(int64_t cycles, int64_t period)
{
    int64_t half = cycles < 0 ? -period / 2 : period / 2;

    return period ? (cycles + half) / period : 0;
}

/* From the nearest multiple of the period. */
static inline int64_t grid_offset(int64_t cycles, int64_t period)
{
    return cycles - grid_count(cycles, period) * period;
}

/* Nearly every tick comes this close to the grid. */
static inline uint64_t grid_margin(const struct grid *grid)
{
    return 3 * (hint_load(&grid->spread) + GRID_LEAST_ERROR);
}

static inline void grid_count_down(uint64_t *counter)
{
    uint64_t count = hint_load(counter);

    if (count)
        hint_store(counter, count - 1);
}

static inline void grid_set(struct grid *grid, uint64_t first_tsc, uint64_t latest_tsc,
                            int64_t rough_period)
{
    int64_t span = (int64_t)(latest_tsc - first_tsc);
    int64_t count = grid_count(span, rough_period);

    hint_store(&grid->first_tsc, first_tsc);
    hint_store(&grid->latest_tsc, latest_tsc);
    if (count && span / count >= GRID_LEAST_PERIOD)
        hint_store(&grid->period, (uint64_t)(span / count));
}

/* Into how many parts the period must be cut for the grid to meet this offset, or 0. */
static inline uint64_t grid_parts(int64_t offset, int64_t leeway, int64_t period)
{
    for (int64_t parts = 2; period / parts >= GRID_LEAST_PERIOD; parts++)
        if (grid_magnitude(grid_offset(offset, period / parts)) < leeway)
            return (uint64_t)parts;
    return 0;
}

/* Two turns of one length were both whole. If they ended out of step, a turn is several ticks. */
static inline void grid_guess(struct grid *grid, uint64_t end_tsc, int64_t blur, int64_t turn)
{
    uint64_t latest_tsc = hint_load(&grid->latest_tsc);
    int64_t since = (int64_t)(end_tsc - latest_tsc);
    int64_t offset = grid_offset(since, turn);
    bool is_whole = grid_magnitude(turn - (int64_t)hint_load(&grid->turn)) < turn / 16;
    bool is_in_step = grid_magnitude(offset) < grid_magnitude(since) / 16;
    int64_t parts = is_in_step ? 1 : (int64_t)grid_parts(offset, blur + GRID_MOST_ERROR / 4, turn);

    hint_store(&grid->turn, (uint64_t)turn);
    hint_store(&grid->period, 0);
    hint_store(&grid->spread, (uint64_t)blur + GRID_LEAST_ERROR);
    grid_set(grid, latest_tsc, end_tsc, is_whole && parts ? turn / parts : 0);
}

/* Where a turn is several ticks long, those in between show as misses that fit one finer grid. */
static inline void grid_note_miss(struct grid *grid, int64_t offset, int64_t blur, int64_t period)
{
    int64_t leeway = blur + (int64_t)grid_margin(grid);
    uint64_t parts = grid_parts(offset, leeway, period);
    uint64_t votes = parts == hint_load(&grid->parts) ? hint_load(&grid->votes) + 1 : 1;

    if (parts && votes >= GRID_VOTES) {
        hint_store(&grid->period, (uint64_t)period / parts);
        votes = 0;
    }
    hint_store(&grid->parts, parts);
    hint_store(&grid->votes, votes);
    grid_count_down(&grid->trust);
}

/* One late tick must not move the grid far. */
static inline void grid_note_hit(struct grid *grid, uint64_t grid_tsc, int64_t error, bool is_exact)
{
    int64_t period = (int64_t)hint_load(&grid->period);
    int64_t spread = (int64_t)hint_load(&grid->spread);
    int64_t correction = grid_clamp(error, 2 * spread + GRID_LEAST_ERROR);
    uint64_t latest_tsc = hint_load(&grid->latest_tsc);
    int64_t count = grid_count((int64_t)(grid_tsc - latest_tsc), period);
    uint64_t trust = hint_load(&grid->trust);

    if (error || is_exact)
        hint_store(&grid->spread, (uint64_t)(3 * spread + grid_magnitude(correction)) / 4);
    if ((count || trust) && trust < GRID_MOST_TRUST)
        hint_store(&grid->trust, trust + GRID_HIT_TRUST);
    grid_count_down(&grid->votes);
    grid_count_down(&grid->doubt);
    if (count > 0)
        latest_tsc = grid_tsc;
    grid_set(grid, hint_load(&grid->first_tsc), latest_tsc + (uint64_t)(correction / 2), period);
}

/* A turn of this length was cut within `blur` of end_tsc. */
static inline void grid_learn(struct grid *grid, uint64_t end_tsc, int64_t blur, int64_t turn)
{
    int64_t period = (int64_t)hint_load(&grid->period);
    int64_t since = (int64_t)(end_tsc - hint_load(&grid->latest_tsc));
    int64_t offset = grid_offset(since, period);
    int64_t error = offset - grid_clamp(offset, blur);

    if (grid_magnitude(error) < GRID_MOST_ERROR)
        grid_note_hit(grid, end_tsc - (uint64_t)offset, error, !blur);
    else if (hint_load(&grid->trust))
        grid_note_miss(grid, offset, blur, period);
    else if (turn >= GRID_LEAST_PERIOD)
        grid_guess(grid, end_tsc, blur, turn);
}

/*
 * Nothing interrupted a vCPU where the grid has a tick. If that is common, the grid is too fine.
 * Says whether it has been given up. A young one is still too rough to tell.
 */
static inline bool grid_note_absence(struct grid *grid)
{
    uint64_t span = hint_load(&grid->latest_tsc) - hint_load(&grid->first_tsc);
    uint64_t doubt = hint_load(&grid->doubt) + GRID_ABSENCE_DOUBT;

    if (span < GRID_YOUNG_TICKS * hint_load(&grid->period))
        return false;
    hint_store(&grid->doubt, doubt > GRID_MOST_DOUBT ? 0 : doubt);
    if (doubt <= GRID_MOST_DOUBT)
        return false;
    hint_store(&grid->trust, 0);
    hint_store(&grid->period, 0);
    return true;
}

/* The first tick after then, or 0 if that is not known. */
static inline uint64_t grid_tick_after(const struct grid *grid, uint64_t then_tsc)
{
    uint64_t period = hint_load(&grid->period);
    uint64_t latest_tsc = hint_load(&grid->latest_tsc);

    if (!hint_load(&grid->trust) || !period)
        return 0;
    if (then_tsc < latest_tsc)
        return then_tsc + (latest_tsc - then_tsc) % period;
    return then_tsc + period - (then_tsc - latest_tsc) % period;
}
