#include "harness/records/record.h"

#include "harness/base/memory.h"

#include <string.h>

const char *const status_names[] = {"ok", "violation", "deadlock", "fault", "interrupted", NULL};

/* Sums an expression over the session's runners, each of which it knows as `at`. */
#define SUM_OVER(session, expression) \
    ({ \
        double sum_ = 0; \
        for (uint32_t i_ = 0; i_ < (session)->runner_count; i_++) { \
            const struct runner *at = &(session)->runners[i_]; \
            sum_ += (double)(expression); \
        } \
        sum_; \
    })

json_t *record_begin(const struct config *config, const struct host *host)
{
    AUTO_FREE char *command = config_command(config);
    time_t now = time(NULL);
    struct tm utc;
    char stamp[32];

    strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &utc));
    return json_pack("{si ss sn ss ss so ss so sn sn sn sn sn s[]}", "schema", RECORD_SCHEMA,
                     "status", status_names[STATUS_FAULT], "detail", "version", SPINVISOR_VERSION,
                     "time", stamp, "config", config_json(config, host), "command", command, "host",
                     host_json(host), "result", "exits", "kvm_stats", "vcpus", "stalls",
                     "warnings");
}

static json_t *waits_json(const struct session *session)
{
    static const struct {
        const char *name;
        double share;
    } ranks[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p999", 0.999}, {"p9999", 0.9999}};
    struct histogram all = {0};
    double total = 0, max_cycles = 0, below = 0;
    uint32_t bucket = 0;
    json_t *json = json_object();

    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct worker_results *results = &session->runners[i].worker->results;
        uint32_t last = histogram_bucket(results->max_wait_cycles);

        for (uint32_t at = 0; at <= last; at++) {
            all.counts[at] += results->waits.counts[at];
            total += (double)results->waits.counts[at];
        }
        max_cycles = fmax(max_cycles, (double)results->max_wait_cycles);
    }

    double ns_per_cycle = total > 0 ? 1 / session->host->tsc_per_ns : NAN;

    for (size_t i = 0; i < COUNT_OF(ranks); i++) {
        while (bucket + 1 < HISTOGRAM_BUCKETS &&
               below + (double)all.counts[bucket] < ranks[i].share * total)
            below += (double)all.counts[bucket++];
        PUT(json, ranks[i].name,
            json_count(fmin((double)histogram_middle(bucket), max_cycles) * ns_per_cycle));
    }
    PUT(json, "max", json_count(max_cycles * ns_per_cycle));
    return json;
}

static json_t *events_json(const struct session *session)
{
    const struct lock_type *type = lock_at(session->plan.job.lock);
    json_t *json = json_object();

    for (size_t i = 0; i < LOCK_EVENTS; i++)
        if (type->events[i])
            PUT(json, type->events[i], json_count(SUM_OVER(session, RUNNER_DELTA(at, events[i]))));
    return json;
}

static json_t *result_json(const struct session *session)
{
#define COUNTER(name) SUM_OVER(session, RUNNER_DELTA(at, counters.name))
#define RESULT(name) SUM_OVER(session, at->worker->results.name)
    double seconds = (double)(session->edge_ns[1] - session->edge_ns[0]) / (double)SECOND_NS;
    double ops = RESULT(ops), tsc_per_ns = session->host->tsc_per_ns;
    double squares = SUM_OVER(session, pow((double)at->worker->results.ops, 2));
    bool has_queue = lock_at(session->plan.job.lock)->queue != QUEUE_NONE;
    json_t *json = json_object();

    PUT(json, "ops", json_count(ops));
    PUT(json, "seconds", json_real(seconds));
    PUT(json, "ops_per_s", json_measured(ops / seconds));
    PUT(json, "jain", json_measured(ops * ops / (session->runner_count * squares)));
    PUT_COUNT(json, "violations", session->violations);
    PUT(json, "acquisitions", json_count(RESULT(acquisitions)));
    PUT(json, "out_of_order", has_queue ? json_count(RESULT(out_of_order)) : json_null());
    PUT(json, "halts", json_count(COUNTER(halts)));
    PUT(json, "kicks", json_count(COUNTER(kicks)));
    PUT(json, "yields", json_count(COUNTER(yields)));
    PUT(json, "ticks", json_count(COUNTER(ticks)));
    PUT(json, "displaced", json_count(COUNTER(displaced)));
    PUT(json, "kick_ns", json_count(COUNTER(kick_cycles) / COUNTER(kicks) / tsc_per_ns));
    PUT(json, "kick_to_wake_ns", json_count(COUNTER(wake_cycles) / COUNTER(wakes) / tsc_per_ns));
    PUT(json, "cpu_seconds",
        json_real(SUM_OVER(session, RUNNER_DELTA(at, run_ns)) / (double)SECOND_NS));
    PUT(json, "stopped", json_count(SUM_OVER(session, at->end != RUNNER_DONE)));
    PUT(json, "wait_ns", waits_json(session));
    PUT(json, "events", events_json(session));
    return json;
#undef COUNTER
#undef RESULT
}

enum { EXIT_KINDS = 7 };

/* On the vmm path a hypercall is port I/O, which only the VMM can tell from any other. */
static void add_exits(const struct runner *runner, double exits[EXIT_KINDS])
{
    bool kvm_wake = runner->session->plan.vm.kvm_wake;
    bool has_pause = runner->samples[0].has_pause_exits && runner->samples[1].has_pause_exits;
    const double counts[EXIT_KINDS] = {
        runner_stat(runner, "exits"),
        kvm_wake ? runner_stat(runner, "halt_exits") : (double)RUNNER_DELTA(runner, exits.halts),
        kvm_wake ? runner_stat(runner, "hypercalls")
                 : (double)RUNNER_DELTA(runner, exits.hypercalls),
        (double)RUNNER_DELTA(runner, exits.ports),
        runner_stat(runner, "irq_exits"),
        has_pause ? (double)RUNNER_DELTA(runner, pause_exits) : NAN,
        (double)RUNNER_DELTA(runner, exits.returns),
    };

    for (size_t kind = 0; kind < EXIT_KINDS; kind++)
        exits[kind] += runner->vcpu ? counts[kind] : NAN;
}

static json_t *exits_json(const struct runner *runners, uint32_t count)
{
    static const char *const names[EXIT_KINDS] = {"total", "halt",  "hypercall", "io",
                                                  "irq",   "pause", "userspace"};
    double exits[EXIT_KINDS] = {0};
    json_t *json = json_object();

    for (uint32_t i = 0; i < count; i++)
        add_exits(&runners[i], exits);
    for (size_t kind = 0; kind < EXIT_KINDS; kind++)
        PUT(json, names[kind], json_count(exits[kind]));
    return json;
}

/* Counters give their growth, gauges their closing sum, and peaks their highest. */
static json_t *stat_json(const struct session *session, const struct stat_field *field,
                         uint32_t slot, bool of_vm)
{
    uint64_t value = 0;

    for (uint32_t i = 0; i < session->runner_count; i += of_vm ? session->plan.job.vcpus : 1) {
        const struct sample *samples = session->runners[i].samples;
        uint64_t before = (of_vm ? samples[0].vm_stats : samples[0].stats)[field->first + slot];
        uint64_t after = (of_vm ? samples[1].vm_stats : samples[1].stats)[field->first + slot];

        if (!samples[0].has_stats || !samples[1].has_stats)
            return json_null();
        if (field->kind == STAT_PEAK)
            value = after > value ? after : value;
        else
            value += field->kind == STAT_INSTANT ? after : after - before;
    }
    return json_integer((json_int_t)value);
}

static void add_stats(json_t *json, const struct session *session, bool of_vm)
{
    const struct stats_layout *layout = of_vm ? &session->vm_stats : &session->vcpu_stats;

    for (uint32_t i = 0; i < layout->field_count; i++) {
        const struct stat_field *field = &layout->fields[i];
        json_t *value = field->count == 1 ? stat_json(session, field, 0, of_vm) : json_array();

        for (uint32_t slot = 0; field->count > 1 && slot < field->count; slot++)
            json_array_append_new(value, stat_json(session, field, slot, of_vm));
        PUT(json, field->name, value);
    }
}

static json_t *vcpu_json(const struct runner *runner)
{
    json_t *json = json_object();

    PUT_COUNT(json, "vm", runner->vm);
    PUT_COUNT(json, "id", runner->id);
    PUT(json, "pcpu", runner->pcpu < 0 ? json_null() : json_integer(runner->pcpu));
    PUT_COUNT(json, "ops", runner->worker->results.ops);
    PUT(json, "exits", exits_json(runner, 1));
    PUT_COUNT(json, "run_ns", RUNNER_DELTA(runner, run_ns));
    PUT(json, "steal_ns", json_count(runner_steal_ns(runner)));
    return json;
}

void record_add_results(json_t *record, const struct session *session)
{
    bool broke = session->status != STATUS_OK && session->status != STATUS_INTERRUPTED;
    AUTO_FREE char *diagnosis = broke ? session_diagnosis(session) : NULL;
    json_t *exits = exits_json(session->runners, session->runner_count), *vcpus = json_array();

    PUT(record, "status", json_string(status_names[session->status]));
    if (diagnosis)
        PUT(record, "detail", json_text(diagnosis));
    PUT(record, "result", result_json(session));
    PUT(exits, "by_reason", exits_by_reason(&session->exits));
    PUT(record, "exits", exits);
    if (session->vcpu_stats.fields) {
        json_t *stats = json_object();

        add_stats(stats, session, false);
        add_stats(stats, session, true);
        PUT(record, "kvm_stats", stats);
    }
    for (uint32_t i = 0; i < session->runner_count; i++)
        json_array_append_new(vcpus, vcpu_json(&session->runners[i]));
    PUT(record, "vcpus", vcpus);
}

char *record_platform(const json_t *record)
{
    const char *kind = json_is_true(json_at(record, "host.nested")) ? "nested KVM" : "KVM";

    if (json_is_true(json_at(record, "config.native")))
        return formatted("native threads, no VM");
    if (json_is_true(json_at(record, "host.software_kvm")))
        kind = "software KVM";
    return formatted("ring %.0f, %s wake, %s (%s)", number_at(record, "config.ring"),
                     text_at(record, "config.wake"), kind, text_at(record, "host.kvm_backend"));
}

char *record_platform_key(const json_t *record)
{
    static const char *const paths[] = {"host.name",
                                        "host.kernel",
                                        "host.cpu_model",
                                        "host.kvm_backend",
                                        "host.nested",
                                        "host.ple_gap",
                                        "host.pause_filter_count",
                                        "host.ple_window",
                                        "host.halt_poll_ns",
                                        "host.cpu_quota",
                                        "config.ring",
                                        "config.wake",
                                        "config.native"};
    char *key;
    size_t length;
    FILE *out = must(open_memstream(&key, &length));

    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        AUTO_FREE char *part = json_shown(json_at(record, paths[i]));

        fprintf(out, "%zu:%s", strlen(part), part);
    }
    fclose(out);
    return key;
}
