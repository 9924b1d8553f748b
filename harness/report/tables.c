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
};

static void add_row(struct table *table, const struct summary *summary, size_t index,
                    uint32_t shown)
{
    const struct group *group = summary->groups[index];
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    AUTO_FREE char *series = group_series(group);
    double gain = speed_up(summary, index);

    for (enum dimension dimension = 0; dimension < DIM_LOCK; dimension++)
        if (shown >> dimension & 1)
            table_cell(table, group->values[dimension]->text);
    table_cell(table, series);
    table_cell(table, word("%zu", group->run_count).text);
    table_cell(table, rounded_amount(rate.median).text);
    table_cell(
        table,
        isnan(rate.low)
            ? "n/a"
            : word("%s-%s", rounded_amount(rate.low).text, rounded_amount(rate.high).text).text);
    table_cell(table, word("%s%s", rounded(gain).text, isnan(gain) ? "" : "x").text);
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        table_cell(table, columns[i].show(group_median(group, columns[i].metric)).text);
}

static bool work_differs(const struct group *group)
{
    double least = INFINITY, most = 0;

    for (size_t run = 0; run < group->run_count; run++) {
        double work = group->runs[run][METRIC_HOLD_COUNT] + group->runs[run][METRIC_THINK_COUNT];

        least = fmin(least, work);
        most = fmax(most, work);
    }
    return most > UNEQUAL_WORK * least + 2;
}

#define NOTE(notes, ...) json_array_append_new(notes, json_sprintf(__VA_ARGS__))

static json_t *notes_for(const struct summary *summary, const struct platform *platform)
{
    size_t few = 0, wide = 0, unequal = 0, runs = 0, statuses[STATUS_INTERRUPTED + 1] = {0};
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
            NOTE(notes, "Left out: %zu run(s) with status %s.", statuses[status],
                 status_names[status]);
    if (few)
        NOTE(notes, "Too few repeats in %zu row(s): a 95%% interval needs %d.", few,
             FEWEST_FOR_INTERVAL);
    if (wide)
        NOTE(notes, "Noisy: in %zu row(s) the interval is wider than a quarter of the median.",
             wide);
    if (unequal)
        NOTE(notes,
             "In %zu row(s) the runs' calibrated work differs by over 5%%; see --calibration.",
             unequal);
    json_object_foreach (platform->warnings, warning, count)
        NOTE(notes, "In %lld of %zu runs: %s.", json_integer_value(count), runs, warning);
    return notes;
}

void report_print_platform(const struct summary *summary, const struct platform *platform,
                           enum format format, FILE *out)
{
    struct group *const *groups = summary->groups + platform->first_group;
    uint32_t varying = groups_varying(groups, platform->group_count);
    /* Each of these follows from its neighbour, unless it varies alone. */
    uint32_t shown = varying & ~(varying >> DIM_RATIO & 1U ? 1U << DIM_VCPUS : 0) &
                     ~(varying >> DIM_PCPUS & 1U ? 1U << DIM_CPU_LIST : 0);
    AUTO_FREE char *settings = group_settings(groups[0], ~varying);
    json_auto_t *notes = notes_for(summary, platform);
    struct table table = {0};

    for (enum dimension dimension = 0; dimension < DIM_LOCK; dimension++)
        if (shown >> dimension & 1)
            table_column(&table, dimension_flag(dimension)->name, dimension > DIM_WORKLOAD);
    table_column(&table, "lock", false);
    table_column(&table, "runs", true);
    table_column(&table, "ops/s", true);
    table_column(&table, "95% interval", true);
    table_column(&table, word("vs %s", summary->baseline).text, true);
    for (size_t i = 0; i < COUNT_OF(columns); i++)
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

static json_t *value_json(const struct value *value, enum dimension dimension)
{
    if (dimension_flag(dimension)->kind == KIND_SPINS || isnan(value->number))
        return dimension != DIM_LABEL && !strcmp(value->text, "n/a") ? json_null()
                                                                     : json_text(value->text);
    return value->number > floor(value->number) ? json_real(value->number)
                                                : json_count(value->number);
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

    json_object_update(row, platform->how);
    for (enum dimension dimension = 0; dimension < DIMENSIONS; dimension++)
        PUT(row, dimension_flag(dimension)->field, value_json(group->values[dimension], dimension));
    PUT_COUNT(row, "runs", group->run_count);
    PUT_COUNT(row, "failed", group_failures(group));
    PUT_COUNT(row, "warned", group->warned);
    PUT(row, "ops_per_s", json_measured(rate.median));
    PUT(row, "ops_per_s_low", json_measured(rate.low));
    PUT(row, "ops_per_s_high", json_measured(rate.high));
    PUT(row, "speedup", json_measured(speed_up(summary, index)));
    for (enum metric metric = METRIC_OPS_PER_S + 1; metric < METRICS; metric++)
        PUT(row, metric_name(metric), json_measured(group_median(group, metric)));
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
