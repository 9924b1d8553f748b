/* The summary as tables for people, and as CSV and JSON for programs. */
#include "harness/base/memory.h"
#include "harness/report/report.h"

#include <string.h>

#define WIDE_INTERVAL 0.25 /* of the median */
#define UNEQUAL_WORK 1.05

static double speed_up(const struct summary *summary, size_t index)
{
    double ratio = group_median(summary->groups[index], METRIC_OPS_PER_S) /
                   group_median(summary_baseline(summary, index), METRIC_OPS_PER_S);

    return isfinite(ratio) ? ratio : NAN;
}

static const struct {
    const char *heading;
    enum metric metric;
    struct word (*show)(double);
} columns[] = {
    {"p50 wait", METRIC_P50, rounded_time},
    {"p99 wait", METRIC_P99, rounded_time},
    {"max wait", METRIC_MAX_WAIT, rounded_time},
    {"Jain", METRIC_JAIN, rounded},
    {"CPU/op", METRIC_CPU_PER_OP, rounded_time},
    {"exits/op", METRIC_EXITS_PER_OP, rounded},
    {"halt exits", METRIC_HALT_EXITS, rounded_amount},
    {"halts", METRIC_HALTS, rounded_amount},
    {"kicks", METRIC_KICKS, rounded_amount},
};

/* An emulator's times mean little, so its table has the counts too. */
static bool is_shown(const struct platform *platform, enum metric metric)
{
    return metric < METRIC_HALTS || *text_at(platform->host, "emulator");
}

static void add_row(struct table *table, const struct summary *summary, size_t index,
                    uint64_t shown)
{
    const struct group *group = summary->groups[index];
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    struct word interval =
        word("%s-%s", rounded_amount(rate.low).text, rounded_amount(rate.high).text);
    AUTO_FREE char *series = group_series(group);
    double gain = speed_up(summary, index);

    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        if (shown & mask_of(*id))
            table_cell(table, group->values[*id]->text);
    table_cell(table, series);
    table_cell(table, word("%zu", group->run_count).text);
    table_cell(table, rounded_amount(rate.median).text);
    table_cell(table, isnan(rate.low) ? "n/a" : interval.text);
    table_cell(table, word("%s%s", rounded(gain).text, isnan(gain) ? "" : "x").text);
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        if (is_shown(&summary->platforms[group->platform], columns[i].metric))
            table_cell(table, columns[i].show(group_median(group, columns[i].metric)).text);
}

static bool work_differs(const struct group *group)
{
    double least = INFINITY;
    double most = 0;

    for (size_t run = 0; run < group->run_count; run++) {
        double work = group->runs[run][METRIC_HOLD_COUNT] + group->runs[run][METRIC_THINK_COUNT];

        least = fmin(least, work);
        most = fmax(most, work);
    }
    return most > UNEQUAL_WORK * least + 2;
}

__attribute__((format(printf, 2, 3))) static void add_note(json_t *notes, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(notes, json_vsprintf(format, arguments));
    va_end(arguments);
}

static json_t *notes_for(const struct summary *summary, const struct platform *platform)
{
    size_t few = 0;
    size_t wide = 0;
    size_t unequal = 0;
    size_t runs = 0;
    size_t statuses[STATUS_INTERRUPTED + 1] = {0};
    json_t *notes = json_array(), *count;
    const char *warning;

    for (size_t i = 0; i < platform->group_count; i++) {
        const struct group *group = summary->groups[platform->first_group + i];
        struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);

        runs += group->run_count;
        few += group->run_count && group->run_count < FEWEST_FOR_INTERVAL;
        wide += rate.high - rate.low > WIDE_INTERVAL * rate.median;
        unequal += work_differs(group);
        for (size_t status = 0; status < COUNT_OF(statuses); status++)
            statuses[status] += group->statuses[status];
    }
    for (size_t status = STATUS_OK + 1; status < COUNT_OF(statuses); status++)
        if (statuses[status])
            add_note(notes, "Left out: %zu run(s) with status %s.", statuses[status],
                     status_names[status]);
    if (few)
        add_note(notes, "Too few repeats in %zu row(s): a 95%% interval needs %d.", few,
                 FEWEST_FOR_INTERVAL);
    if (wide)
        add_note(notes, "Noisy: in %zu row(s) the interval is wider than a quarter of the median.",
                 wide);
    if (unequal)
        add_note(notes,
                 "In %zu row(s) the runs' calibrated work differs by over 5%%; see --calibration.",
                 unequal);
    json_object_foreach (platform->warnings, warning, count)
        add_note(notes, "In %lld of %zu runs: %s.", json_integer_value(count), runs, warning);
    return notes;
}

void report_print_platform(const struct summary *summary, const struct platform *platform,
                           enum format format, FILE *out)
{
    struct group *const *groups = summary->groups + platform->first_group;
    uint64_t varying = groups_varying(groups, platform->group_count);
    uint64_t shown = varying;
    AUTO_FREE char *settings = group_settings(groups[0], ~varying);
    json_auto_t *notes = notes_for(summary, platform);
    struct table table = {0};

    /* Each of these follows from its neighbour, unless it varies alone. */
    if (varying & mask_of(FLAG_RATIO))
        shown &= ~mask_of(FLAG_VCPUS);
    if (varying & mask_of(FLAG_PCPUS))
        shown &= ~mask_of(FLAG_CPU_LIST);
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        if (shown & mask_of(*id))
            table_column(&table, flags[*id].name, *id != FLAG_LABEL && *id != FLAG_WORKLOAD);
    table_column(&table, "lock", false);
    table_column(&table, "runs", true);
    table_column(&table, "ops/s", true);
    table_column(&table, "95% interval", true);
    table_column(&table, word("vs %s", summary->baseline).text, true);
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        if (is_shown(platform, columns[i].metric))
            table_column(&table, columns[i].heading, true);
    for (size_t i = 0; i < platform->group_count; i++)
        add_row(&table, summary, platform->first_group + i, shown);

    print_heading(format, out, platform->title);
    print_note(format, out, settings);
    fputs(format == FORMAT_TABLE ? "\n" : "", out);
    table_print(&table, format, out);
    fputs(format == FORMAT_TABLE && json_array_size(notes) ? "\n" : "", out);
    for (size_t i = 0; i < json_array_size(notes); i++)
        print_note(format, out, json_string_value(json_array_get(notes, i)));
}

static void put_value(json_t *row, const struct group *group, enum flag_id id)
{
    const struct value *value = group->values[id];
    json_t *json;

    if (id != FLAG_LABEL && !strcmp(value->text, "n/a"))
        json = json_null();
    else if (flags[id].kind == KIND_SPINS || isnan(value->number))
        json = json_text(value->text);
    else if (value->number > floor(value->number))
        json = json_real(value->number);
    else
        json = json_count(value->number);
    json_put(row, flags[id].field, json);
}

static void put_copy(json_t *row, const char *key, const json_t *from, const char *field)
{
    json_t *value = json_object_get(from, field);

    json_object_set(row, key, value ? value : json_null());
}

/* One flat object, so that JSON and CSV have the same fields. */
static json_t *row_json(const struct summary *summary, size_t index)
{
    const struct group *group = summary->groups[index];
    const struct platform *platform = &summary->platforms[group->platform];
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    json_t *row = json_pack("{ss ss ss}", "host", text_at(platform->host, "name"), "kernel",
                            text_at(platform->host, "kernel"), "cpu_model",
                            text_at(platform->host, "cpu_model"));

    put_copy(row, "ring", platform->config, "ring");
    put_copy(row, "wake", platform->config, "wake");
    put_copy(row, "native", platform->config, "native");
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        put_value(row, group, *id);
    put_value(row, group, FLAG_LOCK);
    put_value(row, group, FLAG_TUNE);
    json_put_count(row, "runs", group->run_count);
    json_put_count(row, "failed", group_failures(group));
    json_put_count(row, "warned", group->warned);
    json_put(row, "ops_per_s", json_measured(rate.median));
    json_put(row, "ops_per_s_low", json_measured(rate.low));
    json_put(row, "ops_per_s_high", json_measured(rate.high));
    json_put(row, "speedup", json_measured(speed_up(summary, index)));
    for (enum metric metric = METRIC_OPS_PER_S + 1; metric < METRICS; metric++)
        if (metric < METRIC_HALTS || summary->has_later_fields)
            json_put(row, metric_name(metric), json_measured(group_median(group, metric)));
    if (summary->has_later_fields) {
        put_copy(row, "exit_reasons", platform->config, "exit_reasons");
        put_copy(row, "emulator", platform->host, "emulator");
        put_copy(row, "kernel_path", platform->config, "kernel");
        put_copy(row, "kvm_options", platform->config, "kvm_options");
    }
    return row;
}

void report_print(const struct summary *summary, enum format format, FILE *out)
{
    if (format == FORMAT_CSV || format == FORMAT_JSON) {
        for (size_t i = 0; i < summary->group_count; i++) {
            json_auto_t *row = row_json(summary, i);

            print_data_row(format, out, row, i, summary->group_count);
        }
        return;
    }
    for (size_t i = 0; i < summary->platform_count; i++) {
        fputs(i && format == FORMAT_TABLE ? "\n" : "", out);
        report_print_platform(summary, &summary->platforms[i], format, out);
    }
}
