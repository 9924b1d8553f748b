/* One record as Prometheus's metrics, in its base units. */
#include "harness/base/prometheus.h"

#include "harness/base/memory.h"
#include "harness/records/record.h"

#include <time.h>

#define NS 1e-9

static const struct {
    const char *name, *path, *help;
} totals[] = {
    {"window_seconds", "result.seconds", "The length of the measured window."},
    {"operations", "result.ops", "Operations in the window."},
    {"operations_per_second", "result.ops_per_s", "Throughput."},
    {"fairness_ratio", "result.jain", "Jain's index over the vCPUs' operations."},
    {"violations", "result.violations", "Breaches of mutual exclusion or of the invariant."},
    {"halts", "result.halts", "Halts, as the guest counts them."},
    {"kicks", "result.kicks", "Kicks, as the guest counts them."},
    {"yields", "result.yields", "Yields, as the guest counts them."},
    {"cpu_seconds", "result.cpu_seconds", "CPU time of the vCPU threads."},
    {"exits", "exits.total", "Exits of all kinds."},
};

static double start_time(const json_t *record)
{
    struct tm utc = {0};

    return strptime(text_at(record, "time"), "%Y-%m-%dT%H:%M:%SZ", &utc) ? (double)timegm(&utc)
                                                                         : NAN;
}

static void put_percentiles(struct prometheus *writer, const json_t *times)
{
    static const char *const ranks[][2] = {{"p50", "50"},    {"p90", "90"},      {"p99", "99"},
                                           {"p999", "99.9"}, {"p9999", "99.99"}, {"max", "100"}};

    for (size_t i = 0; i < COUNT_OF(ranks); i++)
        prometheus_sample(writer, NS * number_at(times, ranks[i][0]), "percentile", ranks[i][1],
                          NULL);
}

static void put_exits(struct prometheus *writer, const json_t *record)
{
    static const char *const kinds[] = {"halt", "hypercall", "io", "irq", "pause", "userspace"};
    json_t *reasons = json_at(record, "exits.time_by_reason");
    const char *reason;
    json_t *times;

    prometheus_gauge(writer, "exits_by_kind", "Exits of some kinds, which overlap.");
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        prometheus_sample(writer, number_at(json_at(record, "exits"), kinds[i]), "kind", kinds[i],
                          NULL);
    prometheus_gauge(writer, "exits_by_reason", "Exits by the hardware's reason.");
    json_object_foreach (reasons, reason, times)
        prometheus_sample(writer, number_at(times, "count"), "reason", reason, NULL);
    prometheus_gauge(writer, "exit_seconds", "The time from those exits to the next entry.");
    json_object_foreach (reasons, reason, times)
        prometheus_sample(writer, NS * number_at(times, "total_ns"), "reason", reason, NULL);
}

static void put_stalls(struct prometheus *writer, const json_t *stalls)
{
    prometheus_gauge(writer, "stall_seconds", "Time lost to stalls.");
    for (enum cause cause = 0; cause < CAUSES; cause++)
        prometheus_sample(writer, NS * number_at(json_at(stalls, "lost_ns"), cause_names[cause]),
                          "cause", cause_names[cause], NULL);
    prometheus_gauge(writer, "boosts", "PLE exits and yields, by whom the host ran next.");
    for (enum trigger trigger = 0; trigger < TRIGGERS; trigger++) {
        const json_t *counts = json_at(json_at(stalls, "boosts"), trigger_names[trigger]);

        for (enum boost boost = 0; boost < BOOSTS; boost++)
            prometheus_sample(writer, number_at(counts, boost_names[boost]), "trigger",
                              trigger_names[trigger], "outcome", boost_names[boost], NULL);
    }
}

void record_print_prometheus(const json_t *record, FILE *out)
{
    AUTO_FREE char *ratio = json_shown(json_at(record, "config.ratio"));
    AUTO_FREE char *platform = record_platform(record);
    const char *const labels[] = {"lock",     text_at(record, "config.lock"),
                                  "workload", text_at(record, "config.workload"),
                                  "ratio",    ratio,
                                  "label",    text_at(record, "config.label"),
                                  NULL};
    struct prometheus writer = {.out = out, .command = "run", .labels = labels};

    prometheus_gauge(&writer, "info", "What the run ran on, and how it ended.");
    prometheus_sample(&writer, 1, "status", text_at(record, "status"), "kernel",
                      text_at(record, "host.kernel"), "platform", platform, "version",
                      text_at(record, "version"), NULL);
    prometheus_single(&writer, "success", "Whether its status was ok.",
                      record_status(record) == STATUS_OK);
    prometheus_single(&writer, "timestamp_seconds", "When it began.", start_time(record));
    prometheus_single(&writer, "warnings", "Reasons to doubt its figures.",
                      (double)json_array_size(json_at(record, "warnings")));
    for (size_t i = 0; i < COUNT_OF(totals); i++)
        prometheus_single(&writer, totals[i].name, totals[i].help,
                          number_at(record, totals[i].path));
    prometheus_single(&writer, "steal_seconds", "Time that the vCPUs waited for a pCPU.",
                      NS * record_steal_ns(record));
    prometheus_gauge(&writer, "wait_seconds", "The time to get the lock.");
    put_percentiles(&writer, json_at(record, "result.wait_ns"));
    prometheus_gauge(&writer, "operation_seconds", "The time of a whole operation.");
    put_percentiles(&writer, json_at(record, "result.op_ns"));
    put_exits(&writer, record);
    put_stalls(&writer, json_at(record, "stalls"));
}
