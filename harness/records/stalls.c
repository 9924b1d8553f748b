/* Stalls as a record holds them. */
#include "harness/records/record.h"

enum { PICTURED_VCPUS = 8, PICTURED_STRETCHES = 48 };

static json_t *ns_json(const struct timeline *timeline, uint64_t tsc, uint64_t since_tsc)
{
    return json_count((double)(int64_t)(tsc - since_tsc) / timeline->session->host->tsc_per_ns);
}

static json_t *stretches_json(const struct timeline *timeline, const struct stall *stall,
                              const struct track *track)
{
    uint64_t margin = (stall->end_tsc - stall->begin_tsc) / 8;
    struct interval range = timeline_around(timeline, stall->begin_tsc, stall->end_tsc, margin);
    struct interval stretch = {.end = range.begin};
    json_t *stretches = json_array();

    while (json_array_size(stretches) < PICTURED_STRETCHES) {
        enum state state = track_next(track, &stretch, range.end);
        bool is_in_margin = stretch.end <= stall->begin_tsc || stretch.begin > stall->end_tsc;

        if (state == STATES)
            break;
        /* The margins may hold more turns than a picture can show. */
        if (is_in_margin && stretch.end - stretch.begin <= margin / 64)
            continue;

        json_t *begin = ns_json(timeline, stretch.begin, stall->begin_tsc);
        json_t *end = ns_json(timeline, stretch.end, stall->begin_tsc);

        json_array_append_new(stretches, json_pack("[soo]", state_names[state], begin, end));
    }
    return stretches;
}

static json_t *worst_json(const struct timeline *timeline, const struct stall *stall)
{
    const struct vcpu_thread *holder = &timeline->session->vcpu_threads[stall->holder];
    const struct vcpu_thread *waiter = &timeline->session->vcpu_threads[stall->waiter];
    json_t *json = json_pack("{ss}", "cause", cause_names[stall->cause]);
    json_t *tracks = json_array();

    json_put(json, "at_ns", ns_json(timeline, stall->begin_tsc, timeline->window.begin));
    json_put(json, "ns", ns_json(timeline, stall->end_tsc, stall->begin_tsc));
    json_put_count(json, "vm", holder->vm);
    json_put_count(json, "holder", holder->id);
    json_put_count(json, "waiter", waiter->id);
    json_put(json, "tracks", tracks);
    for (uint32_t id = 0; id < holder->guest->job->vcpus; id++) {
        if (id >= PICTURED_VCPUS && id != holder->id && id != waiter->id)
            continue;

        const struct track *track = &timeline->tracks[stall->holder - holder->id + id];
        int pcpu = holder->guest->vcpu_threads[id].pcpu;
        json_t *one = json_pack("{si}", "vcpu", id);

        json_put(one, "pcpu", pcpu < 0 ? json_null() : json_integer(pcpu));
        json_put(one, "states", stretches_json(timeline, stall, track));
        json_array_append_new(tracks, one);
    }
    return json;
}

/* The bound on the guests' offsets, plus that on tying the switch records to the TSC. */
static json_t *clock_error_json(const struct timeline *timeline)
{
    const struct session *session = timeline->session;
    uint64_t cycles = 0;

    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        cycles = later(cycles, session->guests[vm].tsc_error);
    cycles += later(session->switches.begin.error_cycles, session->switches.end.error_cycles);
    return ns_json(timeline, cycles, 0);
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
    double lost_ns = 0;

    for (enum cause cause = 0; cause < CAUSES; cause++) {
        lost_ns += counts->lost_ns[cause];
        json_put(json, cause_names[cause], json_count(counts->by_cause[cause]));
        json_put(lost, cause_names[cause], json_count(counts->lost_ns[cause]));
        if (cause <= CAUSE_WAITER)
            json_put(paper, cause_names[cause], json_count(counts->by_paper[cause]));
    }
    for (size_t i = 0; exact && i < RECENT_TURNS; i++)
        json_array_append_new(returns, json_integer((json_int_t)counts->returns[i]));
    json_put(json, "lost_ns", lost);
    json_put(json, "paper", paper);
    json_put(json, "agreement", json_measured(counts->agreed_ns / lost_ns));
    json_put_count(json, "lost_events", counts->lost_events);
    json_put(json, "clock_error_ns", clock_error_json(timeline));
    json_put(json, "turns_after_return", returns);
    json_put(json, "worst", stalls->count ? worst_json(timeline, &stalls->items[0]) : json_null());
    json_put(json, "agreement_by_count", json_measured(counts->agreed / (double)stalls->count));
    json_put(json, "boosts", record_boosts(stalls));
    return json;
}
