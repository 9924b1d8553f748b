/*
 * The guests log only the time around stalls. Where the logs have nothing, a lock was changing
 * hands or answers were coming, so whoever was waited for was running.
 */
#include "harness/stalls/awaited.h"

#include "harness/base/memory.h"

static const struct interval *absence_at(const struct timeline *timeline, uint32_t vcpu_thread,
                                         uint64_t at)
{
    return intervals_at(&timeline->tracks[vcpu_thread].states[STATE_PREEMPTED], at);
}

uint16_t *awaited_longest_waiters(const struct timeline *timeline)
{
    uint16_t *waiters = allocate(timeline->turn_count, sizeof *waiters);
    const struct span *oldest = NULL;

    for (size_t i = timeline->turn_count; i--;) {
        const struct span *turn = &timeline->turns[i];

        if (!oldest || oldest->subject != turn->subject || turn->begin_tsc < oldest->begin_tsc)
            oldest = turn;
        waiters[i] = oldest->vcpu;
    }
    return waiters;
}

/* The index of the lock's first turn after that time, or of whatever follows its turns. */
static size_t turn_after(const struct timeline *timeline, uint32_t lock, uint64_t at)
{
    size_t low = 0;
    size_t high = timeline->turn_count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        const struct span *turn = &timeline->turns[middle];

        if (turn->subject > lock || (turn->subject == lock && turn->acquired_tsc > at))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

/* The stamps lie inside the critical section, so a holder can be away after its release stamp. */
static bool is_stuck_in_unlock(const struct timeline *timeline, const struct span *previous,
                               const struct span *next, uint64_t at)
{
    const struct interval *away = absence_at(timeline, previous->vcpu, at);
    const struct intervals *spins = &timeline->tracks[previous->vcpu].states[STATE_SPINNING];

    return away && away->end <= next->acquired_tsc && !intervals_at(spins, away->begin);
}

/* Gives the spinner itself if it waited for nobody. */
static uint32_t awaited_at_lock(const struct timeline *timeline, const uint16_t *longest_waiters,
                                uint32_t spinner, uint32_t lock, uint64_t at)
{
    size_t index = turn_after(timeline, lock, at);

    if (index == 0 || index == timeline->turn_count)
        return spinner;

    const struct span *next = &timeline->turns[index];
    const struct span *previous = next - 1;
    const struct job *job = timeline->session->vcpu_threads[spinner].guest->job;
    bool has_queue = lock_named(job->lock)->queue != QUEUE_NONE;

    if (!turn_follows(next, previous))
        return spinner;
    if (at < previous->end_tsc)
        return previous->vcpu;

    uint32_t entitled = next->kind == SPAN_PASSING_TURN ? longest_waiters[index] : next->vcpu;

    if (has_queue && absence_at(timeline, entitled, at))
        return entitled;
    if (is_stuck_in_unlock(timeline, previous, next, at))
        return previous->vcpu;

    /* With no queue, the next holder can have taken the lock and not yet stamped its turn. */
    return next->begin_tsc <= at ? next->vcpu : spinner;
}

/*
 * A sender looks at its targets one by one. It is sure only of the first that has not answered. A
 * later one has not if it has been away since the IPI.
 */
static void find_targets(const struct timeline *timeline, uint32_t spinner, uint64_t at,
                         struct awaited_set *set)
{
    const struct intervals *answers = &timeline->tracks[spinner].answers;
    uint32_t room = timeline->session->vcpu_threads[spinner].guest->job->vcpus;
    size_t first = intervals_seek(answers, at);

    for (size_t i = first; i < answers->count && answers->items[i].begin <= at; i++) {
        const struct interval *answer = &answers->items[i];
        const struct interval *away = absence_at(timeline, answer->tag, at);

        if (away && (i == first || away->begin <= answer->begin) && set->count < room)
            set->vcpu_threads[set->count++] = answer->tag;
    }
}

void awaited_find(const struct timeline *timeline, const uint16_t *longest_waiters,
                  uint32_t spinner, uint64_t at, struct awaited_set *set)
{
    const struct interval *spin =
        intervals_at(&timeline->tracks[spinner].states[STATE_SPINNING], at);

    set->count = 0;
    if (!spin) {
        find_targets(timeline, spinner, at, set);
        return;
    }

    uint32_t awaited = awaited_at_lock(timeline, longest_waiters, spinner, spin->tag, at);

    if (awaited != spinner && absence_at(timeline, awaited, at))
        set->vcpu_threads[set->count++] = awaited;
}
