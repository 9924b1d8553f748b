/*
 * Narrows a failure down to its events. The search tries the likeliest events alone, then no event,
 * then halves of the set, and then leaves out one kind after another. If one kind is left, it
 * checks whether a simpler kind fails too.
 */
#include "harness/torture/narrow.h"

/*
 * A set of events counts as harmless once it has run this many times as long as a failure should
 * take.
 */
enum { SAFETY_FACTOR = 5 };

#define SHORTEST_TRY_NS (2 * SECOND_NS)
#define TRY_NS_PER_EVENT (500 * MS_NS)

struct search {
    struct iteration *failed;
    struct attempt *attempt;
    /* How long a failure may take to appear under the failed iteration's events. */
    uint64_t took_ns;
    uint64_t until_ns;
    bool is_cut_short;
};

static uint64_t size_of(uint64_t set)
{
    return (uint64_t)__builtin_popcountll(set);
}

/* A lost IPI must not be put down to an event that is known to lose kicks. */
static bool fail_alike(const struct iteration *one, const struct iteration *other)
{
    return one->loss.is_found == other->loss.is_found &&
           ends_by_kick(one->loss.waker) == ends_by_kick(other->loss.waker);
}

/* With fewer kinds of event, each kind comes more often, so the try can be shorter. */
static uint64_t length_of_try(const struct search *search, uint64_t set, uint64_t left_ns)
{
    uint64_t patience_ns = SAFETY_FACTOR * search->took_ns;

    if (set)
        patience_ns = patience_ns * size_of(set) / size_of(search->failed->events);
    return later(earlier(patience_ns, left_ns / 2),
                 SHORTEST_TRY_NS + size_of(set) * TRY_NS_PER_EVENT);
}

static bool try_events(struct search *search, uint64_t set)
{
    const struct iteration *failed = search->failed;
    uint64_t left_ns = search->until_ns - earlier(now_ns(), search->until_ns);
    struct iteration iteration = {.events = set,
                                  .suspect = failed->loss.is_found ? failed->loss.waker : NO_WAKER,
                                  .seed = failed->seed,
                                  .length_ns = length_of_try(search, set, left_ns),
                                  .tally = failed->tally,
                                  .show_progress = failed->show_progress,
                                  .context = failed->context};

    search->is_cut_short |= left_ns == 0;
    if (search->is_cut_short)
        return false;
    iteration_run(&iteration, search->attempt);
    search->is_cut_short = iteration.outcome.kind == OUTCOME_NOT_RUN;
    if (iteration.outcome.kind != OUTCOME_FAIL || !fail_alike(&iteration, failed))
        return false;
    /*
     * Few waits are held, so the loss of a held wait is due to the events and not to the number of
     * tries.
     */
    search->took_ns = iteration.loss.was_held ? iteration.elapsed_ns
                                              : later(search->took_ns, iteration.elapsed_ns);
    *search->failed = iteration;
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
    const struct iteration *failed = search->failed;

    try_each_alone(search, failed->last_events);
    /* KVM can delay the "page ready" notification, and so lose a kick long after the event. */
    if (failed->loss.is_found && ends_by_kick(failed->loss.waker))
        try_each_alone(search, failed->events & with_known_bugs() & ~failed->last_events);
    /* If the lost wait was held, the empty set is the least likely answer. */
    if (has_several(search) && !failed->loss.was_held)
        try_events(search, 0);
    while (has_several(search) && try_halves(search))
        continue;
    for (size_t i = event_count; i--;)
        if (failed->events & event_bit(i))
            try_events(search, failed->events & ~event_bit(i));
}

/*
 * Returns the event that only pauses a vCPU, or 0 if `one_event` pauses none. That event is the
 * first in the table that pauses.
 */
static uint64_t pause_within(uint64_t one_event)
{
    size_t first = 0;

    while (!events[first].pauses)
        first++;
    return events[__builtin_ctzll(one_event)].pauses ? event_bit(first) : 0;
}

/*
 * An event with a known bug is not tried, because it would be reported as the cause of a new bug.
 */
static bool try_simpler(struct search *search, uint64_t usable)
{
    struct iteration found = *search->failed;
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

bool narrow(struct iteration *failed, struct attempt *attempt, uint64_t usable, uint64_t took_ns,
            uint64_t limit_ns)
{
    struct search search = {failed, attempt, took_ns, now_ns() + limit_ns, false};

    reduce(&search);
    while (size_of(failed->events) == 1 && try_simpler(&search, usable))
        continue;
    return !search.is_cut_short;
}
