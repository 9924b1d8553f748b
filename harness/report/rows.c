/* The summary for programs: one flat row for each group, the same in CSV and JSON. */
#include "harness/base/memory.h"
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

static void put_copy(json_t *row, const char *key, const json_t *from, const char *field)
{
    json_t *value = json_object_get(from, field);

    json_object_set(row, key, value ? value : json_null());
}

/* Scripts count on the columns' places, so each release's come after those of the one before. */
static const char first_releases_metrics[] =
    "wait_p50_ns wait_p90_ns wait_p99_ns wait_p999_ns wait_p9999_ns wait_max_ns jain "
    "out_of_order_share cpu_ns_per_op halt_exits exits_per_op halt_exits_per_op "
    "hypercall_exits_per_op irq_exits_per_op pause_exits_per_op kick_ns kick_to_wake_ns "
    "stalled_holder_share stalled_waiter_share stalled_wakeup_share stalled_other_share hold_count "
    "think_count";
static const char second_releases_metrics[] =
    "halts kicks op_p50_ns op_p99_ns op_max_ns yields_per_op idle_wake_ns shootdown_p50_ns "
    "shootdown_p99_ns ipis_per_op neighbour_ops_per_s neighbour_cpu_share";

static void put_metrics(json_t *row, const struct group *group, bool adds_columns)
{
    for (enum metric metric = 0; metric < METRICS; metric++) {
        const char *name = metric_name(metric);

        if (name && (adds_columns || json_object_get(row, name)))
            json_put(row, name, json_measured(group_median(group, metric)));
    }
}

static void put_newer_fields(json_t *row, const struct group *group,
                             const struct platform *platform, struct estimate gain)
{
    json_reserve_keys(row, second_releases_metrics);
    for (enum flag_id id = 0; id < FLAG_GROUPS; id++)
        if (flags[id].is_new_since_first_release)
            put_value(row, group, id);
    json_put(row, "speedup_low", json_measured(gain.low));
    json_put(row, "speedup_high", json_measured(gain.high));
    put_copy(row, "exit_reasons", platform->config, "exit_reasons");
    put_copy(row, "emulator", platform->host, "emulator");
    put_copy(row, "kernel_path", platform->config, "kernel");
    put_copy(row, "kvm_options", platform->config, "kvm_options");
    put_copy(row, "sched_features", platform->config, "sched_features");
    put_copy(row, "kernel_args", platform->config, "kernel_args");
    put_value(row, group, FLAG_GROUPS);
    put_value(row, group, FLAG_QUOTA);
    json_reserve_keys(row, "throttled_seconds lock_source");
    if (*group->source->text)
        json_put(row, "lock_source", json_text(group->source->text));
    put_copy(row, "emulated_cpu", platform->host, "emulated_cpu");
    json_put(row, "wait_max_is_cut", json_boolean(group_is_cut(group, METRIC_MAX_WAIT)));
    json_put(row, "op_max_is_cut", json_boolean(group_is_cut(group, METRIC_MAX_OP)));
    json_put_count(row, "not_started", group->prevented);
    put_copy(row, "kvm_build", platform->host, "kvm_build");
}

static json_t *row_json(const struct summary *summary, size_t index)
{
    const struct group *group = summary->groups[index];
    const struct platform *platform = &summary->platforms[group->platform];
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    struct estimate gain = group_gain(group, summary_baseline(summary, index));
    json_t *row = json_object();

    json_put(row, "host", json_string(text_at(platform->host, "name")));
    json_put(row, "kernel", json_string(text_at(platform->host, "kernel")));
    json_put(row, "cpu_model", json_string(text_at(platform->host, "cpu_model")));
    put_copy(row, "ring", platform->config, "ring");
    put_copy(row, "wake", platform->config, "wake");
    put_copy(row, "native", platform->config, "native");
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        if (!flags[*id].is_new_since_first_release)
            put_value(row, group, *id);
    put_value(row, group, FLAG_LOCK);
    put_value(row, group, FLAG_TUNE);
    json_put_count(row, "runs", group->run_count);
    json_put_count(row, "failed", group_failures(group));
    json_put_count(row, "warned", group->warned);
    json_put(row, "ops_per_s", json_measured(rate.value));
    json_put(row, "ops_per_s_low", json_measured(rate.low));
    json_put(row, "ops_per_s_high", json_measured(rate.high));
    json_put(row, "speedup", json_measured(gain.value));
    json_reserve_keys(row, first_releases_metrics);
    if (summary->has_newer_fields)
        put_newer_fields(row, group, platform, gain);
    put_metrics(row, group, summary->has_newer_fields);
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
