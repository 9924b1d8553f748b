/* Stalls as a record holds them. */
#include "harness/records/record.h"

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
    const struct runner *runners = timeline->session->runners;
    const struct runner *holder = &runners[stall->holder];
    uint32_t first = stall->holder - holder->id;
    json_t *tracks = json_array();

    for (uint32_t index = first; index < first + holder->guest->job->vcpus; index++)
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

json_t *record_stalls(const struct stalls *stalls)
{
    const struct timeline *timeline = stalls->timeline;
    const struct stall_counts *counts = &stalls->counts;
    bool exact = timeline->session->switches.is_available;
    json_t *json = json_pack("{ss}", "method", exact ? "exact" : "paper");
    json_t *lost = json_object();
    json_t *paper = json_object();
    json_t *returns = exact ? json_array() : json_null();

    for (enum cause cause = 0; cause < CAUSES; cause++) {
        json_put(json, cause_names[cause], json_count(counts->by_cause[cause]));
        json_put(lost, cause_names[cause], json_count(counts->lost_ns[cause]));
        if (cause <= CAUSE_WAITER)
            json_put(paper, cause_names[cause], json_count(counts->by_paper[cause]));
    }
    for (size_t i = 0; exact && i < RECENT_TURNS; i++)
        json_array_append_new(returns, json_integer((json_int_t)counts->returns[i]));
    json_put(json, "lost_ns", lost);
    json_put(json, "paper", paper);
    json_put(json, "agreement", json_measured(counts->agreed / (double)stalls->count));
    json_put_count(json, "lost_events", counts->lost_events);
    json_put(json, "clock_error_ns", json_count(clock_error_ns(timeline)));
    json_put(json, "turns_after_return", returns);
    json_put(json, "worst", stalls->count ? worst_json(timeline, &stalls->items[0]) : json_null());
    return json;
}
