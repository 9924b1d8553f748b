/* Finds the stalls in a timeline, and shares each one's time out among its causes. */
#include "harness/stalls/stalls.h"

#include "harness/base/memory.h"

const char *const cause_names[CAUSES] = {"holder", "waiter", "wakeup", "other"};

enum { WITNESSES = 32 };

/* The time between one turn and the next, with the turns that are still to come. */
struct gap {
    const struct span *previous;
    const struct span *next;
    size_t turns_to_come;
    const struct span *entitled; /* NULL for a lock with no queue */
};

static const struct job *job_at(const struct timeline *timeline, const struct span *turn)
{
    return timeline->session->runners[turn->vcpu].guest->job;
}

static uint64_t time_off(const struct timeline *timeline, const struct span *turn, uint64_t begin,
                         uint64_t end)
{
    return intervals_overlap(&timeline->tracks[turn->vcpu].states[STATE_PREEMPTED], begin, end);
}

/* Whether some waiter spun on its CPU for longer than the threshold and still did not get in. */
static bool someone_spun(const struct timeline *timeline, const struct gap *gap, uint64_t begin,
                         uint64_t end)
{
    for (size_t i = 0; i < gap->turns_to_come && i < WITNESSES; i++) {
        const struct span *turn = &gap->next[i];
        uint64_t from = later(begin, turn->begin_tsc);

        if (from < end &&
            end - from - time_off(timeline, turn, from, end) > job_at(timeline, turn)->stall_cycles)
            return true;
    }
    return false;
}

/*
 * The stamps lie just inside the critical section, so a holder can also lose its CPU after its
 * release stamp or before its acquisition stamp. The lock then looks free, yet nobody can take it.
 */
static uint64_t hidden_holder_time(const struct timeline *timeline, const struct gap *gap,
                                   uint64_t begin, uint64_t end)
{
    uint64_t unlocking = time_off(timeline, gap->previous, begin, end);
    uint64_t locking = time_off(timeline, gap->next, later(begin, gap->next->begin_tsc), end);

    if (!someone_spun(timeline, gap, begin, end))
        return 0;
    return gap->entitled ? unlocking : later(unlocking, locking);
}

/*
 * A vCPU that is switched back in does not run its guest at once. If it was preempted, the way back
 * in is part of that. It lasts at most an exit's round trip, which the clocks' alignment measured.
 */
static uint64_t reentry_time(const struct timeline *timeline, const struct span *turn,
                             uint64_t begin, uint64_t end)
{
    const struct intervals *states = timeline->tracks[turn->vcpu].states;
    size_t after = intervals_seek(&states[STATE_PREEMPTED], end);

    if (!after || intervals_overlap(&states[STATE_HALTED], begin, end))
        return 0;

    uint64_t back = states[STATE_PREEMPTED].items[after - 1].end;
    uint64_t inside =
        earlier(end, back + 2 * timeline->session->runners[turn->vcpu].guest->tsc_error);
    uint64_t from = later(begin, back);

    return back > turn->begin_tsc && inside > from
               ? inside - from - time_off(timeline, turn, from, inside)
               : 0;
}

/* Shares the stall's time out among the causes, and gives the one with the most. */
static enum cause find_cause(const struct timeline *timeline, const struct gap *gap, uint64_t begin,
                             uint64_t end)
{
    uint64_t freed = later(begin, earlier(gap->previous->end_tsc, end));
    uint64_t shares[CAUSES] = {[CAUSE_HOLDER] = time_off(timeline, gap->previous, begin, freed)};
    enum cause largest = CAUSE_OTHER;

    if (gap->entitled) {
        struct interval stretch = {.end = later(freed, gap->entitled->begin_tsc)};
        const struct track *track = &timeline->tracks[gap->entitled->vcpu];

        for (enum state state; (state = track_next(track, &stretch, end)) != STATES;)
            if (state == STATE_HALTED || state == STATE_PREEMPTED)
                shares[state == STATE_HALTED ? CAUSE_WAKEUP : CAUSE_WAITER] +=
                    stretch.end - stretch.begin;
        shares[CAUSE_WAITER] += reentry_time(timeline, gap->entitled, freed, end);
    }
    shares[CAUSE_HOLDER] += earlier(hidden_holder_time(timeline, gap, freed, end),
                                    end - freed - shares[CAUSE_WAKEUP] - shares[CAUSE_WAITER]);
    shares[CAUSE_OTHER] =
        end - begin - shares[CAUSE_HOLDER] - shares[CAUSE_WAITER] - shares[CAUSE_WAKEUP];
    for (enum cause cause = 0; cause < CAUSES; cause++)
        if (shares[cause] > shares[largest])
            largest = cause;
    return largest;
}

static void examine_gap(struct stalls *stalls, struct gap gap, const struct span *oldest)
{
    const struct timeline *timeline = stalls->timeline;
    const struct job *job = job_at(timeline, gap.next);
    uint64_t begin =
        later(timeline->window.begin, later(gap.previous->acquired_tsc, oldest->begin_tsc));
    uint64_t end = earlier(timeline->window.end, gap.next->acquired_tsc);

    if (end <= begin || end - begin <= job->stall_cycles)
        return;
    if (lock_at(job->lock)->queue != QUEUE_NONE)
        gap.entitled = gap.next->kind == SPAN_PASSING_TURN ? oldest : gap.next;

    /* The paper asks only whether the lock is held as a wait passes the threshold. */
    enum cause paper =
        gap.previous->end_tsc > begin + job->stall_cycles ? CAUSE_HOLDER : CAUSE_WAITER;

    *APPEND(stalls->items, stalls->count) = (struct stall){
        .begin_tsc = begin,
        .end_tsc = end,
        .cause = timeline->session->switches.is_available ? find_cause(timeline, &gap, begin, end)
                                                          : paper,
        .paper_cause = paper,
        .lock = gap.next->subject,
        .holder = gap.previous->vcpu,
        .waiter = (gap.entitled ? gap.entitled : gap.next)->vcpu};
}

static bool follows(const struct span *turn, const struct span *previous)
{
    return previous->subject == turn->subject && previous->acquired_tsc != STILL_OPEN &&
           (turn->acquired_tsc == STILL_OPEN || turn->turn == (uint16_t)(previous->turn + 1));
}

static void count_return(struct stalls *stalls, size_t index)
{
    const struct timeline *timeline = stalls->timeline;
    const struct span *turn = &timeline->turns[index];
    const struct intervals *states = timeline->tracks[turn->vcpu].states;
    size_t after = intervals_seek(&states[STATE_PREEMPTED], turn->acquired_tsc);
    size_t passed = 0;

    if (!after || turn->acquired_tsc > timeline->window.end ||
        turn->acquired_tsc < timeline->window.begin)
        return;

    struct interval away = states[STATE_PREEMPTED].items[after - 1];

    if (away.begin < turn->begin_tsc ||
        intervals_overlap(&states[STATE_HALTED], away.begin, away.end))
        return;
    while (passed + 1 < RECENT_TURNS && passed < index &&
           follows(turn - passed, turn - passed - 1) &&
           (turn - passed - 1)->acquired_tsc > away.end)
        passed++;
    stalls->counts.returns[passed]++;
}

static int longest_first(const void *first, const void *second)
{
    const struct stall *one = first;
    const struct stall *other = second;

    return ORDER(other->end_tsc - other->begin_tsc, one->end_tsc - one->begin_tsc);
}

static void count_stalls(struct stalls *stalls)
{
    const struct session *session = stalls->timeline->session;
    struct stall_counts *counts = &stalls->counts;

    for (size_t i = 0; i < stalls->count; i++) {
        const struct stall *stall = &stalls->items[i];
        double cycles = (double)(stall->end_tsc - stall->begin_tsc);

        counts->by_cause[stall->cause]++;
        counts->lost_ns[stall->cause] += cycles / session->host->tsc_per_ns;
        counts->by_paper[stall->paper_cause]++;
        counts->agreed += stall->cause == stall->paper_cause;
    }
    counts->lost_events = stalls->timeline->lost_spans + session->switches.feed.lost;
    for (enum cause cause = CAUSE_WAKEUP; cause < CAUSES && !session->switches.is_available;
         cause++)
        counts->by_cause[cause] = counts->lost_ns[cause] = counts->agreed = NAN;
}

struct stalls stalls_find(const struct session *session)
{
    struct stalls stalls = {.timeline = timeline_build(session)};
    const struct span *turns = stalls.timeline->turns;
    const struct span *oldest = NULL;
    size_t turns_to_come = 0;

    /* Backwards, so `oldest` is whoever has waited longest of those not yet served. */
    for (size_t i = stalls.timeline->turn_count; i--;) {
        if (!oldest || oldest->subject != turns[i].subject)
            turns_to_come = 0;
        if (!turns_to_come++ || turns[i].begin_tsc < oldest->begin_tsc)
            oldest = &turns[i];
        if (i && follows(&turns[i], &turns[i - 1]))
            examine_gap(&stalls, (struct gap){&turns[i - 1], &turns[i], turns_to_come, NULL},
                        oldest);
        count_return(&stalls, i);
    }
    sort(stalls.items, stalls.count, sizeof *stalls.items, longest_first);
    count_stalls(&stalls);
    return stalls;
}

void stalls_free(struct stalls *stalls)
{
    if (stalls->timeline)
        timeline_free(stalls->timeline);
    free(stalls->items);
}
