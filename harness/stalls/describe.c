/* Stalls as a record holds them. */
#include "harness/stalls/stalls.h"

enum { PICTURED_VCPUS = 8, PICTURED_STRETCHES = 48 };

static double to_ns(const struct timeline *timeline, uint64_t tsc, uint64_t since_tsc)
{
    return (double)(int64_t)(tsc - since_tsc) / timeline->session->host->tsc_per_ns;
}

static json_t *track_json(const struct timeline *timeline, const struct stall *stall,
                          uint32_t index)
{
    const struct runner *runner = &timeline->session->runners[index];
    uint64_t margin = (stall->end_tsc - stall->begin_tsc) / 8;
    struct interval stretch = {.end = later(stall->begin_tsc - margin, timeline->window.begin)};
    uint64_t until = earlier(stall->end_tsc + margin, timeline->window.end);
    json_t *stretches = json_array();

    /* The margins may hold more turns than a picture can show, so slivers there are left out. */
    for (enum state state;
         json_array_size(stretches) < PICTURED_STRETCHES &&
         (state = track_next(&timeline->tracks[index], &stretch, until)) != STATES;)
        if (stretch.end - stretch.begin > margin / 64 ||
            (stretch.end > stall->begin_tsc && stretch.begin <= stall->end_tsc))
            json_array_append_new(
                stretches, json_pack("[soo]", state_names[state],
                                     json_count(to_ns(timeline, stretch.begin, stall->begin_tsc)),
                                     json_count(to_ns(timeline, stretch.end, stall->begin_tsc))));
    return json_pack("{si so so}", "vcpu", runner->id, "pcpu",
                     runner->pcpu < 0 ? json_null() : json_integer(runner->pcpu), "states",
                     stretches);
}

static json_t *worst_json(const struct timeline *timeline, const struct stall *stall)
{
    const struct runner *runners = timeline->session->runners, *holder = &runners[stall->holder];
    uint32_t first = stall->holder - holder->id;
    json_t *tracks = json_array();

    for (uint32_t index = first; index < first + timeline->session->plan.job.vcpus; index++)
        if (index - first < PICTURED_VCPUS || index == stall->holder || index == stall->waiter)
            json_array_append_new(tracks, track_json(timeline, stall, index));
    return json_pack("{ss so so si si si so}", "cause", cause_names[stall->cause], "at_ns",
                     json_count(to_ns(timeline, stall->begin_tsc, timeline->window.begin)), "ns",
                     json_count(to_ns(timeline, stall->end_tsc, stall->begin_tsc)), "vm",
                     holder->vm, "holder", holder->id, "waiter", runners[stall->waiter].id,
                     "tracks", tracks);
}

/* The bound on the guests' offsets, plus that on tying the switch records to the TSC. */
static double clock_error_ns(const struct timeline *timeline)
{
    const struct session *session = timeline->session;
    uint64_t cycles = 0;

    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        cycles = later(cycles, session->guests[vm].tsc_error);
    cycles += later(session->switches.begin.error_cycles, session->switches.end.error_cycles);
    return to_ns(timeline, cycles, 0);
}

json_t *stalls_json(const struct stalls *stalls)
{
    const struct timeline *timeline = stalls->timeline;
    const struct session *session = timeline->session;
    bool exact = session->switches.is_available;
    uint64_t counts[CAUSES] = {0}, cycles[CAUSES] = {0}, paper[CAUSES] = {0}, agreed = 0;
    json_t *json = json_object(), *lost = json_object(),
           *returns = exact ? json_array() : json_null();

    for (size_t i = 0; i < stalls->count; i++) {
        const struct stall *stall = &stalls->items[i];

        counts[stall->cause]++;
        cycles[stall->cause] += stall->end_tsc - stall->begin_tsc;
        paper[stall->paper_cause]++;
        agreed += stall->cause == stall->paper_cause;
    }
    PUT(json, "method", json_string(exact ? "exact" : "paper"));
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        bool known = exact || cause <= CAUSE_WAITER;

        PUT(json, cause_names[cause], json_count(known ? (double)counts[cause] : NAN));
        PUT(lost, cause_names[cause], json_count(known ? to_ns(timeline, cycles[cause], 0) : NAN));
    }
    PUT(json, "lost_ns", lost);
    PUT(json, "paper",
        json_pack("{sI sI}", "holder", (json_int_t)paper[CAUSE_HOLDER], "waiter",
                  (json_int_t)paper[CAUSE_WAITER]));
    PUT(json, "agreement",
        json_measured(exact && stalls->count ? (double)agreed / (double)stalls->count : NAN));
    PUT_COUNT(json, "lost_events", timeline->lost_spans + session->switches.feed.lost);
    PUT(json, "clock_error_ns", json_count(clock_error_ns(timeline)));
    for (size_t i = 0; exact && i < RECENT_TURNS; i++)
        json_array_append_new(returns, json_integer((json_int_t)stalls->returns[i]));
    PUT(json, "turns_after_return", returns);
    PUT(json, "worst", stalls->count ? worst_json(timeline, &stalls->items[0]) : json_null());
    return json;
}
