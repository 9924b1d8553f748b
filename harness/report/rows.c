/* The summary for programs: one flat row for each group, the same in CSV and JSON. */
#include "harness/report/report.h"

#include <string.h>

static void put_value(json_t *row, const struct group *group, enum flag_id id)
{
    const struct value *value = group->values[id];
    json_t *json;

    if (id != FLAG_LABEL && !strcmp(value->text, "n/a"))
        json = json_null();
    else if (flags[id].kind == KIND_SPINS || isnan(value->number))
        json = json_text(value->text);
    else
        json = json_whole_or_real(value->number);
    json_put(row, flags[id].field, json);
}

/* The column stays null if the record lacks the field. */
static void put_copy(json_t *row, const char *key, const json_t *from, const char *field)
{
    json_object_set(row, key, json_object_get(from, field));
}

/* Scripts count on the columns' places. A column that is not listed here comes after these. */
static const char columns[] =
    "host kernel cpu_model ring wake native label workload pcpus cpu_list vms ratio vcpus pin "
    "hold_ns think_ns spin tau ple halt_poll_ns tick_hz duration_ns warmup_ns stall_threshold_ns "
    "lock tune runs failed warned ops_per_s ops_per_s_low ops_per_s_high speedup wait_p50_ns "
    "wait_p90_ns wait_p99_ns wait_p999_ns wait_p9999_ns wait_max_ns jain out_of_order_share "
    "cpu_ns_per_op halt_exits exits_per_op halt_exits_per_op hypercall_exits_per_op "
    "irq_exits_per_op pause_exits_per_op kick_ns kick_to_wake_ns stalled_holder_share "
    "stalled_waiter_share stalled_wakeup_share stalled_other_share hold_count think_count halts "
    "kicks op_p50_ns op_p99_ns op_max_ns yields_per_op idle_wake_ns shootdown_p50_ns "
    "shootdown_p99_ns ipis_per_op neighbour_ops_per_s neighbour_cpu_share idle_ns ipi neighbour "
    "neighbours speedup_low speedup_high exit_reasons emulator kernel_path kvm_options "
    "sched_features kernel_args groups quota throttled_seconds lock_source emulated_cpu "
    "wait_max_is_cut op_max_is_cut not_started kvm_build ple_needed_share ple_chance_share "
    "yield_needed_share yield_chance_share steal_share";

static void put_platform(json_t *row, const struct platform *platform)
{
    json_put(row, "host", json_string(text_at(platform->host, "name")));
    json_put(row, "kernel", json_string(text_at(platform->host, "kernel")));
    json_put(row, "cpu_model", json_string(text_at(platform->host, "cpu_model")));
    put_copy(row, "emulator", platform->host, "emulator");
    put_copy(row, "emulated_cpu", platform->host, "emulated_cpu");
    put_copy(row, "kvm_build", platform->host, "kvm_build");
    put_copy(row, "ring", platform->config, "ring");
    put_copy(row, "wake", platform->config, "wake");
    put_copy(row, "native", platform->config, "native");
    put_copy(row, "exit_reasons", platform->config, "exit_reasons");
    put_copy(row, "kernel_path", platform->config, "kernel");
    put_copy(row, "kvm_options", platform->config, "kvm_options");
    put_copy(row, "sched_features", platform->config, "sched_features");
    put_copy(row, "kernel_args", platform->config, "kernel_args");
}

static void put_settings(json_t *row, const struct group *group)
{
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        put_value(row, group, *id);
    put_value(row, group, FLAG_LOCK);
    put_value(row, group, FLAG_TUNE);
    if (*group->source->text)
        json_put(row, "lock_source", json_text(group->source->text));
}

static void put_figures(json_t *row, const struct group *group, const struct group *baseline)
{
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    struct estimate gain = group_gain(group, baseline);

    json_put_count(row, "runs", group->run_count);
    json_put_count(row, "failed", group_failures(group));
    json_put_count(row, "warned", group->warned);
    json_put_count(row, "not_started", group->prevented);
    for (enum metric metric = 0; metric < METRICS; metric++)
        if (metric_name(metric))
            json_put(row, metric_name(metric), json_measured(group_median(group, metric)));
    json_put(row, "ops_per_s_low", json_measured(rate.low));
    json_put(row, "ops_per_s_high", json_measured(rate.high));
    json_put(row, "speedup", json_measured(gain.value));
    json_put(row, "speedup_low", json_measured(gain.low));
    json_put(row, "speedup_high", json_measured(gain.high));
    json_put(row, "wait_max_is_cut", json_boolean(group_is_cut(group, METRIC_MAX_WAIT)));
    json_put(row, "op_max_is_cut", json_boolean(group_is_cut(group, METRIC_MAX_OP)));
}

static json_t *row_json(const struct summary *summary, size_t index)
{
    const struct group *group = summary->groups[index];
    json_t *row = json_object();

    json_reserve_keys(row, columns);
    put_platform(row, &summary->platforms[group->platform]);
    put_settings(row, group);
    put_figures(row, group, summary_baseline(summary, index));
    if (summary->limits.given) {
        json_put(row, "highest_ratio", json_whole_or_real(group->highest_ratio));
        json_put(row, "next_ratio_is_beyond", json_boolean(group->is_highest_for_sure));
    }
    return row;
}

void report_print_rows(const struct summary *summary, enum format format, FILE *out)
{
    for (size_t i = 0; i < summary->group_count; i++) {
        json_auto_t *row = row_json(summary, i);

        print_data_row(format, out, row, i, summary->group_count);
    }
}
