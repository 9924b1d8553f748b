/*
 * Estimates the host's time slice. Most run periods are equally long, whether a tick or a timer
 * ends them. The estimate is a mean and a mean deviation, like TCP's estimate of a round-trip time.
 * A majority vote filters out unusual periods, such as those that a wake-up has cut short.
 */
#pragma once

#include "guest/locks/elastic/state.h"

/* A run period that differs from the estimate by this much or more votes against the estimate. */
enum { SLICE_TOLERANCE_US = 80 };
enum { SLICE_LEAST_MARGIN_US = 2, SLICE_MOST_VOTES = 8 };

static inline uint64_t range_width(struct tsc_range range)
{
    return range.to_tsc - range.from_tsc;
}

/*
 * Updates the estimate from one run period. Too short an estimate only makes a vCPU wait, but too
 * long an estimate lets a holder be preempted. So the estimate falls faster than it rises.
 */
static inline void slice_learn(struct cpu *cpu, struct tsc_range begin, struct tsc_range end)
{
    struct vm_state *vm = cpu->table;
    uint64_t uncertainty = range_width(begin) + range_width(end);
    uint64_t longest = end.to_tsc - begin.from_tsc;

    if (uncertainty > longest / 2)
        return;

    uint64_t slice = hint_load(&vm->slice);
    uint64_t votes = hint_load(&vm->votes);
    uint64_t nearest = clamp_u64(slice, longest - uncertainty, longest);
    uint64_t error = nearest > slice ? nearest - slice : slice - nearest;

    if (error < cycles_in(cpu, SLICE_TOLERANCE_US)) {
        hint_store(&vm->slice, nearest < slice ? slice - error / 2 : slice + error / 4);
        hint_store(&vm->deviation, (15 * hint_load(&vm->deviation) + error) / 16);
        hint_store(&vm->votes, clamp_u64(votes + 1, 0, SLICE_MOST_VOTES));
    } else if (!votes) {
        hint_store(&vm->slice, longest - uncertainty);
        hint_store(&vm->deviation, 0);
    } else if (own_state(cpu)->host_began_period) {
        /* A period that began after a yield is often unusual, so it does not vote against. */
        hint_store(&vm->votes, votes - 1);
    }
}

/*
 * Predicts when a run period that began at `begin` will end. Returns zeros if there is no estimate,
 * or if stepping aside could waste a third of the slice or more.
 */
static inline struct tsc_range slice_end(struct cpu *cpu, struct tsc_range begin)
{
    const struct vm_state *vm = cpu->table;
    uint64_t slice = hint_load(&vm->slice);
    uint64_t margin = 2 * hint_load(&vm->deviation) + cycles_in(cpu, SLICE_LEAST_MARGIN_US);
    struct tsc_range end = {begin.from_tsc + slice - margin, begin.to_tsc + slice + margin};
    uint64_t longest_wait = range_width(end) + 2 * own_state(cpu)->usual_hold;

    return hint_load(&vm->votes) && longest_wait < slice / 3 ? end : (struct tsc_range){0};
}
