/* It tries the latest events alone, then no event, and then leaves one kind out after another. */
#include "harness/torture/narrow.h"

/* A set of events counts as harmless once it has run this many times as long as a failure took. */
enum { PATIENCE = 5 };

#define SHORTEST_TRY_NS (2 * SECOND_NS)

struct search {
    struct stint *failed;
    struct attempt *attempt;
    uint64_t took_ns; /* the longest that a failure has taken to come */
    uint64_t until_ns;
    bool is_cut_short;
};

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
    uint64_t length_ns = earlier(PATIENCE * search->took_ns, left_ns / 2);
    struct stint stint = {.events = set,
                          .seed = failed->seed,
                          .length_ns = later(length_ns, SHORTEST_TRY_NS),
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
    /* Few waits are held, so losing one twice shows that the events, and not chance, are to blame.
     */
    if (stint.loss.was_held && failed->loss.was_held)
        search->took_ns = 0;
    search->took_ns = later(search->took_ns, stint.elapsed_ns);
    *search->failed = stint;
    return true;
}

static bool has_several(uint64_t set)
{
    return set & (set - 1);
}

bool narrow(struct stint *failed, struct attempt *attempt, uint64_t took_ns, uint64_t limit_ns)
{
    struct search search = {failed, attempt, took_ns, now_ns() + limit_ns, false};
    uint64_t suspects = failed->last_events;

    for (size_t i = 0; i < event_count && has_several(failed->events); i++)
        if (suspects & event_bit(i))
            try_events(&search, event_bit(i));
    if (has_several(failed->events))
        try_events(&search, 0);
    for (size_t i = event_count; i--;)
        if (failed->events & event_bit(i))
            try_events(&search, failed->events & ~event_bit(i));
    return !search.is_cut_short;
}
