/* The part of a record that its run fills in. */
#include "harness/base/memory.h"
#include "harness/records/record.h"

#include <string.h>

static json_t *times_json(const struct result *result, enum timed timed)
{
    static const char *const ranks[PERCENTILES] = {"p50", "p90", "p99", "p999", "p9999", "max"};
    json_t *json = json_object();

    for (enum percentile rank = 0; rank < PERCENTILES; rank++)
        json_put(json, ranks[rank], json_count(result->times_ns[timed][rank]));
    return json;
}

/* Those whose field is this prefix and one more name. */
static void put_counters(json_t *json, const char *prefix, const double *counts)
{
    size_t length = strlen(prefix);

    for (enum counter_id id = 0; id < COUNTERS; id++) {
        const char *field = counters[id].field;

        if (field && !strncmp(field, prefix, length) && !strchr(field + length, '.'))
            json_put(json, field + length, json_count(counts[id]));
    }
}

static json_t *shootdown_json(const struct result *result)
{
    json_t *json = json_object();

    put_counters(json, "result.shootdown.", result->counts);
    json_put(json, "latency_ns", times_json(result, TIMED_SHOOTDOWN));
    return json;
}

/* In the order of the columns of run's CSV. Any further counter comes after them. */
static const char released_keys[] =
    "ops seconds ops_per_s jain violations acquisitions out_of_order halts kicks yields ticks "
    "displaced kick_ns kick_to_wake_ns cpu_seconds stopped wait_ns events op_ns idles idle_wake_ns "
    "shootdown throttled_seconds";

static json_t *result_json(const struct session *session)
{
    const struct lock_type *lock = lock_named(session->plan.jobs[0].lock);
    const struct workload *workload = workload_named(session->plan.jobs[0].workload);
    const struct result *result = &session->result;
    const double *counts = result->counts;
    double cycle_ns = 1 / session->host->tsc_per_ns;
    json_t *json = json_object();
    json_t *events = json_object();

    for (size_t i = 0; i < LOCK_EVENTS; i++)
        if (lock->events[i])
            json_put(events, lock->events[i], json_count(counts[FIRST_EVENT + i]));
    json_reserve_keys(json, released_keys);
    put_counters(json, "result.", counts);
    json_put(json, "seconds", json_real(result->seconds));
    json_put(json, "ops_per_s", json_measured(counts[COUNTER_OPS] / result->seconds));
    json_put(json, "jain", json_measured(result->jain));
    json_put_count(json, "violations", result->violations);
    json_put(json, "kick_ns",
             json_count(counts[COUNTER_KICK_CYCLES] / counts[COUNTER_KICKS] * cycle_ns));
    json_put(json, "kick_to_wake_ns",
             json_count(counts[COUNTER_WAKE_CYCLES] / counts[COUNTER_WAKES] * cycle_ns));
    json_put(json, "cpu_seconds", json_real(counts[COUNTER_RUN_NS] / (double)SECOND_NS));
    json_put(json, "throttled_seconds",
             json_measured(counts[COUNTER_THROTTLED_NS] / (double)SECOND_NS));
    json_put(json, "wait_ns", times_json(result, TIMED_WAIT));
    json_put(json, "events", events);
    json_put(json, "op_ns", times_json(result, TIMED_OP));
    json_put(json, "idle_wake_ns",
             json_count(counts[COUNTER_LATE_CYCLES] / counts[COUNTER_IDLES] * cycle_ns));
    json_put(json, "shootdown", workload->take_ipi ? shootdown_json(result) : json_null());
    return json;
}

static json_t *exits_json(const double *counts)
{
    json_t *json = json_object();

    put_counters(json, "exits.", counts);
    return json;
}

/* Counters give their growth, gauges their closing sum, and peaks their highest. */
static json_t *stat_json(const struct session *session, enum stat_kind kind, uint32_t slot,
                         bool of_vm)
{
    uint64_t value = 0;

    for (uint32_t i = 0; i < session->measured_count; i++) {
        const struct sample *opening = &session->vcpu_threads[i].samples[WINDOW_START];
        const struct sample *closing = &session->vcpu_threads[i].samples[WINDOW_END];
        const uint64_t *before = of_vm ? opening->vm_stats : opening->stats;
        const uint64_t *after = of_vm ? closing->vm_stats : closing->stats;

        if (!opening->has_stats || !closing->has_stats)
            return json_null();
        if (!after)
            continue;
        if (kind == STAT_CUMULATIVE)
            value += after[slot] - before[slot];
        else
            value = kind == STAT_PEAK ? later(value, after[slot]) : value + after[slot];
    }
    return json_integer((json_int_t)value);
}

static void add_stats(json_t *json, const struct session *session, bool of_vm)
{
    const struct stats_layout *layout = of_vm ? &session->vm_stats : &session->vcpu_stats;

    for (uint32_t i = 0; i < layout->field_count; i++) {
        const struct stat_field *field = &layout->fields[i];
        json_auto_t *values = json_array();

        for (uint32_t slot = field->first; slot < field->first + field->count; slot++)
            json_array_append_new(values, stat_json(session, field->kind, slot, of_vm));
        json_object_set(json, field->name, field->count == 1 ? json_array_get(values, 0) : values);
    }
}

static json_t *vcpu_json(const struct vcpu_thread *vcpu_thread)
{
    json_t *json = json_object();

    json_put_count(json, "vm", vcpu_thread->vm);
    json_put_count(json, "id", vcpu_thread->id);
    json_put(json, "pcpu", vcpu_thread->pcpu < 0 ? json_null() : json_integer(vcpu_thread->pcpu));
    json_put(json, "ops", json_count(vcpu_thread->counts[COUNTER_OPS]));
    json_put(json, "exits", exits_json(vcpu_thread->counts));
    record_add_vcpu_reasons(json_at(json, "exits"), vcpu_thread);
    json_put(json, "run_ns", json_count(vcpu_thread->counts[COUNTER_RUN_NS]));
    json_put(json, "steal_ns", json_count(vcpu_thread->counts[COUNTER_STEAL_NS]));
    return json;
}

static json_t *cuts_json(const struct result *result)
{
    const bool *is_cut = result->max_is_cut;

    return json_pack("{sb sb sb}", "wait", is_cut[TIMED_WAIT], "op", is_cut[TIMED_OP], "shootdown",
                     is_cut[TIMED_SHOOTDOWN]);
}

/* Only a lock that is built for coverage has any. */
static void add_lines_run(json_t *record, const struct session *session)
{
    json_auto_t *lines = json_array();

    for (uint32_t line = 0; line < LOCK_LINES; line++) {
        bool has_run = false;

        for (uint32_t vm = 0; vm < session->plan.vms - session->plan.neighbours; vm++)
            has_run |= session->guests[vm].arena.lines_run[line];
        if (has_run)
            json_array_append_new(lines, json_integer(line));
    }
    if (json_array_size(lines))
        json_object_set(record, "lines_run", lines);
}

void record_add_results(json_t *record, const struct session *session)
{
    enum status status = session->result.status;
    bool broke = status != STATUS_OK && status != STATUS_INTERRUPTED;
    AUTO_FREE char *diagnosis = broke ? session_diagnosis(session) : NULL;
    json_t *exits = exits_json(session->result.counts);
    json_t *vcpus = json_array();

    json_put(record, "status", json_string(status_names[status]));
    if (diagnosis)
        json_put(record, "detail", json_text(diagnosis));
    json_put(record, "result", result_json(session));
    record_add_reasons(exits, &session->exits);
    json_put(record, "exits", exits);
    if (session->vcpu_stats.fields) {
        json_t *stats = json_object();

        add_stats(stats, session, false);
        add_stats(stats, session, true);
        json_put(record, "kvm_stats", stats);
    }
    for (uint32_t i = 0; i < session->measured_count; i++)
        json_array_append_new(vcpus, vcpu_json(&session->vcpu_threads[i]));
    json_put(record, "vcpus", vcpus);
    json_put(record, "neighbours", record_neighbours(session));
    json_put(record, "max_is_cut", cuts_json(&session->result));
    json_put(record, "series", record_series(session));
    add_lines_run(record, session);
}

/* An older record shows a cut only where one wait or operation filled the window. */
bool record_max_is_cut(const json_t *record, const char *kind)
{
    const json_t *is_cut = json_object_get(json_at(record, "max_is_cut"), kind);

    if (is_cut)
        return json_is_true(is_cut);
    return number_at(record, short_text("result.%s_ns.max", kind).text) >=
           0.99 * number_at(record, "result.seconds") * (double)SECOND_NS;
}

double record_steal_ns(const json_t *record)
{
    double sum = 0;
    size_t index;
    json_t *vcpu;

    json_array_foreach (json_at(record, "vcpus"), index, vcpu)
        sum += number_at(vcpu, "steal_ns");
    return sum;
}
