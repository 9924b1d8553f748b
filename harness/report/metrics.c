/* Where each metric is in a record. */
#include "harness/report/metrics.h"

#include <float.h>

/* A metric is scale * path / per. */
static const struct {
    const char *name, *path, *per;
    double scale;
} metrics[METRIC_FIRST_PER_OP] = {
    {"ops_per_s", "result.ops_per_s", NULL, 1},
    {"wait_p50_ns", "result.wait_ns.p50", NULL, 1},
    {"wait_p90_ns", "result.wait_ns.p90", NULL, 1},
    {"wait_p99_ns", "result.wait_ns.p99", NULL, 1},
    {"wait_p999_ns", "result.wait_ns.p999", NULL, 1},
    {"wait_p9999_ns", "result.wait_ns.p9999", NULL, 1},
    {"wait_max_ns", "result.wait_ns.max", NULL, 1},
    {"jain", "result.jain", NULL, 1},
    {"out_of_order_share", "result.out_of_order", "result.acquisitions", 1},
    {"cpu_ns_per_op", "result.cpu_seconds", "result.ops", 1e9},
    {"halt_exits", "exits.halt", NULL, 1},
    {"kick_ns", "result.kick_ns", NULL, 1},
    {"kick_to_wake_ns", "result.kick_to_wake_ns", NULL, 1},
    {"stalled_holder_share", "stalls.lost_ns.holder", "result.seconds", 1e-9},
    {"stalled_waiter_share", "stalls.lost_ns.waiter", "result.seconds", 1e-9},
    {"stalled_wakeup_share", "stalls.lost_ns.wakeup", "result.seconds", 1e-9},
    {"stalled_other_share", "stalls.lost_ns.other", "result.seconds", 1e-9},
    {"hold_count", "config.hold_count", NULL, 1},
    {"think_count", "config.think_count", NULL, 1},
    {"halts", "result.halts", NULL, 1},
    {"kicks", "result.kicks", NULL, 1},
    {"op_p50_ns", "result.op_ns.p50", NULL, 1},
    {"op_p99_ns", "result.op_ns.p99", NULL, 1},
    {"op_max_ns", "result.op_ns.max", NULL, 1},
    {"idle_wake_ns", "result.idle_wake_ns", NULL, 1},
    {"shootdown_p50_ns", "result.shootdown.latency_ns.p50", NULL, 1},
    {"shootdown_p99_ns", "result.shootdown.latency_ns.p99", NULL, 1},
    {"neighbour_ops_per_s", NULL, NULL, 1},
    {"neighbour_cpu_share", NULL, NULL, 1},
    {"throttled_seconds", "result.throttled_seconds", NULL, 1},
    {NULL, "control_ns", NULL, 1},
    {"ple_needed_share", "stalls.boosts.ple.needed_share", NULL, 1},
    {"ple_chance_share", "stalls.boosts.ple.chance_share", NULL, 1},
    {"yield_needed_share", "stalls.boosts.yield.needed_share", NULL, 1},
    {"yield_chance_share", "stalls.boosts.yield.chance_share", NULL, 1},
    {"steal_share", NULL, NULL, 1},
    {NULL, "stalls.boosts.needed_share", NULL, 1},
};

const char *metric_name(enum metric metric)
{
    if (metric >= METRIC_FIRST_PER_OP)
        return counters[metric - METRIC_FIRST_PER_OP].column;
    return metrics[metric].name;
}

static double per_op_of(const json_t *record, const struct counter *counter)
{
    if (!counter->column && !counter->heading)
        return NAN;
    return number_at(record, counter->field) / number_at(record, "result.ops");
}

/* The window can cut one operation of each vCPU, and those may be over 1% of all. */
static bool op_p99_may_be_cut(const json_t *record)
{
    double vcpus = number_at(record, "config.vcpus") * number_at(record, "config.vms");

    return record_max_is_cut(record, "op") && number_at(record, "result.ops") < 100 * vcpus;
}

double metric_of(const json_t *record, enum metric metric)
{
    if (metric >= METRIC_FIRST_PER_OP)
        return per_op_of(record, &counters[metric - METRIC_FIRST_PER_OP]);
    if (metric == METRIC_NEIGHBOUR_OPS_PER_S)
        return record_neighbours_sum(record, "ops_per_s");
    if (metric == METRIC_NEIGHBOUR_CPU_SHARE)
        return record_neighbours_cpu_share(record);
    if (metric == METRIC_STEAL)
        return record_steal_ns(record) / (double)json_array_size(json_at(record, "vcpus")) /
               (1e9 * number_at(record, "result.seconds"));
    if (metric == METRIC_MAX_WAIT_BOUND)
        return record_max_is_cut(record, "wait") ? DBL_MAX : metric_of(record, METRIC_MAX_WAIT);
    if (metric == METRIC_MAX_OP_BOUND)
        return record_max_is_cut(record, "op") ? DBL_MAX : metric_of(record, METRIC_MAX_OP);
    if (metric == METRIC_OP_P99_BOUND)
        return op_p99_may_be_cut(record) ? DBL_MAX : metric_of(record, METRIC_OP_P99);

    double per = metrics[metric].per ? number_at(record, metrics[metric].per) : 1;

    return metrics[metric].scale * number_at(record, metrics[metric].path) / per;
}
