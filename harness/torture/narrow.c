/*
 * It tries the likeliest events alone, then no event, then halves of the set, and then leaves one
 * kind out after another. If one kind is left, it looks whether a simpler one fails too.
 */
#include "harness/torture/narrow.h"

/* A set of events counts as harmless once it has had this many times the chances of a failure. */
enum { PATIENCE = 5 };

#define SHORTEST_TRY_NS (2 * SECOND_NS)
#define TRY_NS_PER_EVENT (500 * MS_NS)

struct search {
    struct stint *failed;
    struct attempt *attempt;
    uint64_t took_ns; /* how long a failure may take to come, under the failed stint's events */
    uint64_t until_ns;
    bool is_cut_short;
};

static uint64_t size_of(uint64_t set)
{
    return (uint64_t)__builtin_popcountll(set);
}

/* A lost IPI must not be put down to an event that is known to lose kicks. */
static bool fail_alike(const struct stint *one, const struct stint *other)
{
    return one->loss.is_found == other->loss.is_found &&
           ends_by_kick(one->loss.waker) == ends_by_kick(other->loss.waker);
}

/* Among fewer kinds, each event comes more often. */
static uint64_t length_of_try(const struct search *search, uint64_t set, uint64_t left_ns)
{
    uint64_t patience_ns = PATIENCE * search->took_ns;

    if (set)
        patience_ns = patience_ns * size_of(set) / size_of(search->failed->events);
    return later(earlier(patience_ns, left_ns / 2),
                 SHORTEST_TRY_NS + size_of(set) * TRY_NS_PER_EVENT);
}

static bool try_events(struct search *search, uint64_t set)
{
    const struct stint *failed = search->failed;
    uint64_t left_ns = search->until_ns - earlier(now_ns(), search->until_ns);
    struct stint stint = {.events = set,
                          .suspect = failed->loss.is_found ? failed->loss.waker : NO_WAKER,
                          .seed = failed->seed,
                          .length_ns = length_of_try(search, set, left_ns),
                          .tally = failed->tally,
                          .show_progress = failed->show_progress,
                          .context = failed->context};

    search->is_cut_short |= left_ns == 0;
    if (search->is_cut_short)
        return false;
    stint_run(&stint, search->attempt);
    search->is_cut_short = stint.outcome.kind == OUTCOME_NOT_RUN;
    if (stint.outcome.kind != OUTCOME_FAIL || !fail_alike(&stint, failed))
        return false;
    /* Few waits are held, so the loss of one is the events' doing and not that of many tries. */
    search->took_ns =
        stint.loss.was_held ? stint.elapsed_ns : later(search->took_ns, stint.elapsed_ns);
    *search->failed = stint;
    return true;
}

static bool has_several(const struct search *search)
{
    return size_of(search->failed->events) > 1;
}

static void try_each_alone(struct search *search, uint64_t set)
{
    for (size_t i = 0; i < event_count && has_several(search); i++)
        if (set & event_bit(i))
            try_events(search, event_bit(i));
}

static bool try_halves(struct search *search)
{
    uint64_t all = search->failed->events;
    uint64_t upper = all;

    while (size_of(upper) > size_of(all) / 2)
        upper &= upper - 1;
    return try_events(search, all & ~upper) || try_events(search, upper);
}

static uint64_t with_known_bugs(void)
{
    uint64_t set = 0;

    for (size_t i = 0; i < event_count; i++)
        if (events[i].loses_kicks != BUG_NONE)
            set |= event_bit(i);
    return set;
}

static void reduce(struct search *search)
{
    const struct stint *failed = search->failed;

    try_each_alone(search, failed->last_events);
    /* KVM can put off telling of a page, and so lose a kick long after the event. */
    if (failed->loss.is_found && ends_by_kick(failed->loss.waker))
        try_each_alone(search, failed->events & with_known_bugs() & ~failed->last_events);
    if (has_several(search) && !failed->loss.was_held) /* or no event is the least likely answer */
        try_events(search, 0);
    while (has_several(search) && try_halves(search))
        continue;
    for (size_t i = event_count; i--;)
        if (failed->events & event_bit(i))
            try_events(search, failed->events & ~event_bit(i));
}

/* Many events pause a vCPU, and the first of those does nothing else. 0 if this one does not. */
static uint64_t pause_within(uint64_t one_event)
{
    size_t first = 0;

    while (!events[first].pauses)
        first++;
    return events[__builtin_ctzll(one_event)].pauses ? event_bit(first) : 0;
}

/* An event with a known bug is not tried, or it would take the blame for a new one. */
static bool try_simpler(struct search *search, uint64_t usable)
{
    struct stint found = *search->failed;
    uint64_t simpler = usable & (found.events - 1) & ~with_known_bugs();
    uint64_t pause = simpler & pause_within(found.events);

    if (pause && try_events(search, pause))
        return true;
    if (simpler == pause || !try_events(search, simpler))
        return false;
    reduce(search);
    if (!has_several(search))
        return true;
    *search->failed = found;
    return false;
}

bool narrow(struct stint *failed, struct attempt *attempt, uint64_t usable, uint64_t took_ns,
            uint64_t limit_ns)
{
    struct search search = {failed, attempt, took_ns, now_ns() + limit_ns, false};

    reduce(&search);
    while (size_of(failed->events) == 1 && try_simpler(&search, usable))
        continue;
    return !search.is_cut_short;
}
