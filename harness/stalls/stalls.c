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
    return timeline->session->vcpu_threads[turn->vcpu].guest->job;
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
        uint64_t spun = from < end ? end - from - time_off(timeline, turn, from, end) : 0;

        if (spun > job_at(timeline, turn)->stall_cycles)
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

    uint64_t round_trip = 2 * timeline->session->vcpu_threads[turn->vcpu].guest->tsc_error;
    uint64_t back = states[STATE_PREEMPTED].items[after - 1].end;
    uint64_t from = later(begin, back);
    uint64_t inside = earlier(end, back + round_trip);

    if (back <= turn->begin_tsc || inside <= from)
        return 0;
    return inside - from - time_off(timeline, turn, from, inside);
}

/* Adds the time for which the lock lay free and the vCPU entitled to it was away. */
static void add_absence(const struct timeline *timeline, const struct span *entitled,
                        uint64_t freed, uint64_t end, uint64_t shares[CAUSES])
{
    struct interval stretch = {.end = later(freed, entitled->begin_tsc)};
    enum state state;

    while ((state = track_next(&timeline->tracks[entitled->vcpu], &stretch, end)) != STATES) {
        if (state == STATE_HALTED)
            shares[CAUSE_WAKEUP] += stretch.end - stretch.begin;
        if (state == STATE_PREEMPTED)
            shares[CAUSE_WAITER] += stretch.end - stretch.begin;
    }
    shares[CAUSE_WAITER] += reentry_time(timeline, entitled, freed, end);
}

/* Shares the stall's time out among the causes, and gives the one with the most. */
static enum cause find_cause(const struct timeline *timeline, const struct gap *gap, uint64_t begin,
                             uint64_t end)
{
    uint64_t freed = later(begin, earlier(gap->previous->end_tsc, end));
    uint64_t shares[CAUSES] = {[CAUSE_HOLDER] = time_off(timeline, gap->previous, begin, freed)};
    enum cause largest = CAUSE_OTHER;

    if (gap->entitled)
        add_absence(timeline, gap->entitled, freed, end, shares);

    uint64_t absence = shares[CAUSE_WAKEUP] + shares[CAUSE_WAITER];
    uint64_t hidden = hidden_holder_time(timeline, gap, freed, end);

    shares[CAUSE_HOLDER] += earlier(hidden, end - freed - absence);
    shares[CAUSE_OTHER] = end - begin - shares[CAUSE_HOLDER] - absence;
    for (enum cause cause = 0; cause < CAUSES; cause++)
        if (shares[cause] > shares[largest])
            largest = cause;
    return largest;
}

static void examine_gap(struct stalls *stalls, struct gap gap, const struct span *oldest)
{
    const struct timeline *timeline = stalls->timeline;
    const struct job *job = job_at(timeline, gap.next);
    uint64_t awaited_since = later(gap.previous->acquired_tsc, oldest->begin_tsc);
    uint64_t begin = later(timeline->window.begin, awaited_since);
    uint64_t end = earlier(timeline->window.end, gap.next->acquired_tsc);

    if (end <= begin || end - begin <= job->stall_cycles)
        return;
    if (lock_named(job->lock)->queue != QUEUE_NONE)
        gap.entitled = gap.next->kind == SPAN_PASSING_TURN ? oldest : gap.next;

    /* The paper asks only whether the lock is held as a wait passes the threshold. */
    bool was_held = gap.previous->end_tsc > begin + job->stall_cycles;
    struct stall stall = {.begin_tsc = begin,
                          .end_tsc = end,
                          .paper_cause = was_held ? CAUSE_HOLDER : CAUSE_WAITER,
                          .lock = gap.next->subject,
                          .holder = gap.previous->vcpu,
                          .waiter = gap.entitled ? gap.entitled->vcpu : gap.next->vcpu};
    bool is_exact = timeline->session->switches.is_available;

    stall.cause = is_exact ? find_cause(timeline, &gap, begin, end) : stall.paper_cause;
    *APPEND(stalls->items, stalls->count) = stall;
}

/* If this turn's waiter had been preempted, counts the turns that others took after its return. */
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
    for (; passed < earlier(index, RECENT_TURNS - 1); passed++) {
        const struct span *rival = turn - passed - 1;

        if (!turn_follows(rival + 1, rival) || rival->acquired_tsc <= away.end)
            break;
    }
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
        double ns = (double)(stall->end_tsc - stall->begin_tsc) / session->host->tsc_per_ns;

        counts->by_cause[stall->cause]++;
        counts->lost_ns[stall->cause] += ns;
        counts->by_paper[stall->paper_cause]++;
        counts->agreed += stall->cause == stall->paper_cause;
        counts->agreed_ns += stall->cause == stall->paper_cause ? ns : 0;
    }
    counts->lost_events =
        stalls->timeline->lost_spans + session->switches.feed.lost + session->exits.pauses_lost;
    if (session->switches.is_available)
        return;
    counts->agreed = counts->agreed_ns = NAN;
    for (enum cause cause = CAUSE_WAKEUP; cause < CAUSES; cause++)
        counts->by_cause[cause] = counts->lost_ns[cause] = NAN;
}

struct stalls stalls_find(const struct session *session)
{
    struct stalls stalls = {.timeline = timeline_build(session)};
    const struct span *turns = stalls.timeline->turns;
    const struct span *oldest = NULL;
    size_t turns_to_come = 0;

    /* Backwards, so `oldest` is whoever has waited longest of those not yet served. */
    for (size_t i = stalls.timeline->turn_count; i--;) {
        bool is_last_of_lock = !oldest || oldest->subject != turns[i].subject;

        turns_to_come = is_last_of_lock ? 1 : turns_to_come + 1;
        if (is_last_of_lock || turns[i].begin_tsc < oldest->begin_tsc)
            oldest = &turns[i];
        if (i && turn_follows(&turns[i], &turns[i - 1]))
            examine_gap(&stalls, (struct gap){&turns[i - 1], &turns[i], turns_to_come, NULL},
                        oldest);
        count_return(&stalls, i);
    }
    sort(stalls.items, stalls.count, sizeof *stalls.items, longest_first);
    count_stalls(&stalls);
    boosts_find(stalls.timeline, stalls.boosts);
    return stalls;
}

void stalls_free(struct stalls *stalls)
{
    timeline_free(stalls->timeline);
    free(stalls->items);
}
