/*
 * It tries the latest events alone, then no event, and then leaves one kind out after another. If
 * one kind is left, it looks whether a simpler one fails too.
 */
#include "harness/torture/narrow.h"

/* A set of events counts as harmless once it has run this many times as long as a failure took. */
enum { PATIENCE = 5 };

#define SHORTEST_TRY_NS (2 * SECOND_NS)
#define TRY_NS_PER_EVENT (500 * MS_NS)

struct search {
    struct stint *failed;
    struct attempt *attempt;
    uint64_t took_ns; /* the longest that a failure has taken to come */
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

static bool try_events(struct search *search, uint64_t set)
{
    const struct stint *failed = search->failed;
    uint64_t left_ns = search->until_ns - earlier(now_ns(), search->until_ns);
    uint64_t patience_ns = earlier(PATIENCE * search->took_ns, left_ns / 2);
    struct stint stint = {.events = set,
                          .suspect = failed->loss.is_found ? failed->loss.waker : NO_WAKER,
                          .seed = failed->seed,
                          .length_ns =
                              later(patience_ns, SHORTEST_TRY_NS + size_of(set) * TRY_NS_PER_EVENT),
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
    /* Few waits are held, so two such losses in a row are the events' doing and not chance's. */
    if (stint.loss.was_held && failed->loss.was_held)
        search->took_ns = 0;
    search->took_ns = later(search->took_ns, stint.elapsed_ns);
    *search->failed = stint;
    return true;
}

/* Says whether that has left just one kind. */
static bool try_latest_alone(struct search *search)
{
    uint64_t suspects = search->failed->last_events;

    for (size_t i = 0; i < event_count && size_of(search->failed->events) > 1; i++)
        if (suspects & event_bit(i))
            try_events(search, event_bit(i));
    return size_of(search->failed->events) == 1;
}

static void leave_out_each(struct search *search)
{
    for (size_t i = event_count; i--;)
        if (search->failed->events & event_bit(i))
            try_events(search, search->failed->events & ~event_bit(i));
}

static void reduce(struct search *search)
{
    if (!try_latest_alone(search) && search->failed->events)
        try_events(search, 0);
    leave_out_each(search);
}

/* Those with a known bug are left out, or it would take the blame for a new one. */
static uint64_t simpler_than(uint64_t one_event)
{
    uint64_t set = 0;

    for (size_t i = 0; event_bit(i) < one_event; i++)
        if (events[i].loses_kicks == BUG_NONE)
            set |= event_bit(i);
    return set;
}

/* Many events pause a vCPU, and the first of those does nothing else. 0 if this one does not. */
static uint64_t pause_within(uint64_t one_event)
{
    size_t first = 0;

    while (!events[first].pauses)
        first++;
    return events[__builtin_ctzll(one_event)].pauses ? event_bit(first) : 0;
}

bool narrow(struct stint *failed, struct attempt *attempt, uint64_t usable, uint64_t took_ns,
            uint64_t limit_ns)
{
    struct search search = {failed, attempt, took_ns, now_ns() + limit_ns, false};

    reduce(&search);
    while (size_of(failed->events) == 1) {
        uint64_t simpler = usable & simpler_than(failed->events);
        uint64_t pause = simpler & pause_within(failed->events);
        struct stint found = *failed;

        if (pause && try_events(&search, pause))
            continue;
        if (!simpler || !try_events(&search, simpler))
            break;
        reduce(&search);
        if (size_of(failed->events) > 1) {
            *failed = found;
            break;
        }
    }
    return !search.is_cut_short;
}
