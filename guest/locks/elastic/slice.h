/*
 * Learns the host's time slice. Whether a tick or a timer ends them, most turns are equally long.
 * The estimate is kept as TCP keeps a round-trip time, with a mean and a mean deviation. A majority
 * vote keeps out the odd turns, such as those that a wake-up has cut short.
 */
#pragma once

#include "guest/locks/elastic/state.h"

enum { SLICE_TOLERANCE_US = 80 }; /* a turn that is further out than this votes against */
enum { SLICE_LEAST_MARGIN_US = 2, SLICE_MOST_VOTES = 8 };

static inline uint64_t range_width(struct range range)
{
    return range.to_tsc - range.from_tsc;
}

/* Too short an estimate costs a wait, and too long a one a stall. So it errs on the short side. */
static inline void slice_learn(struct cpu *cpu, struct range begin, struct range end)
{
    struct vm_state *vm = cpu->table;
    uint64_t uncertainty = range_width(begin) + range_width(end);
    uint64_t longest = end.to_tsc - begin.from_tsc;

    if (uncertainty > longest / 2)
        return;

    uint64_t slice = hint_load(&vm->slice);
    uint64_t votes = hint_load(&vm->votes);
    uint64_t nearest = clamped(slice, longest - uncertainty, longest);
    uint64_t error = nearest > slice ? nearest - slice : slice - nearest;

    if (error < cycles_in(cpu, SLICE_TOLERANCE_US)) {
        hint_store(&vm->slice, nearest < slice ? slice - error / 2 : slice + error / 4);
        hint_store(&vm->deviation, (15 * hint_load(&vm->deviation) + error) / 16);
        hint_store(&vm->votes, clamped(votes + 1, 0, SLICE_MOST_VOTES));
    } else if (!votes) {
        hint_store(&vm->slice, longest - uncertainty);
        hint_store(&vm->deviation, 0);
    } else if (own_state(cpu)->host_began_turn) { /* after a yield, a turn is often odd */
        hint_store(&vm->votes, votes - 1);
    }
}

/* When a turn should end. Zeros if waiting for that could take a large part of it. */
static inline struct range slice_end(struct cpu *cpu, struct range begin)
{
    const struct vm_state *vm = cpu->table;
    uint64_t slice = hint_load(&vm->slice);
    uint64_t margin = 2 * hint_load(&vm->deviation) + cycles_in(cpu, SLICE_LEAST_MARGIN_US);
    struct range end = {begin.from_tsc + slice - margin, begin.to_tsc + slice + margin};
    uint64_t longest_wait = range_width(end) + 2 * own_state(cpu)->usual_hold;

    return hint_load(&vm->votes) && longest_wait < slice / 3 ? end : (struct range){0};
}
