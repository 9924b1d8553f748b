/* The summary as tables for people. */
#include "harness/base/memory.h"
#include "harness/report/report.h"

/* A page has a table for each topic, so that none is wider than the window. Text has one for all.
 */
enum topic { SPEED = 1, LATENCY = 2, COST = 4, ALL_TOPICS = SPEED | LATENCY | COST };

struct column {
    enum topic topic;
    const char *heading; /* NULL for a counter, which has its own */
    enum metric metric;
    struct short_text (*show)(double);
    bool is_for_emulators; /* whose times mean little */
};

static const struct column columns[] = {
    {SPEED, "neighbours' ops/s", METRIC_NEIGHBOUR_OPS_PER_S, rounded_amount, false},
    {SPEED, "their CPU", METRIC_NEIGHBOUR_CPU_SHARE, rounded_share, false},
    {LATENCY, "p50 wait", METRIC_P50, rounded_time, false},
    {LATENCY, "p99 wait", METRIC_P99, rounded_time, false},
    {LATENCY, "max wait", METRIC_MAX_WAIT, rounded_time, false},
    {LATENCY, "p99 op", METRIC_OP_P99, rounded_time, false},
    {LATENCY, "max op", METRIC_MAX_OP, rounded_time, false},
    {LATENCY, "p50 shootdown", METRIC_SHOOTDOWN_P50, rounded_time, false},
    {COST, NULL, PER_OP(COUNTER_IPIS_SENT), rounded, false},
    {LATENCY, "wake-up", METRIC_IDLE_WAKE, rounded_time, false},
    {SPEED, "Jain", METRIC_JAIN, rounded, false},
    {COST, "CPU/op", METRIC_CPU_PER_OP, rounded_time, false},
    {COST, NULL, PER_OP(COUNTER_EXITS), rounded, false},
    {COST, "halt exits", METRIC_HALT_EXITS, rounded_amount, false},
    {COST, "PLE ran needed", METRIC_PLE_NEEDED, rounded_share, false},
    {COST, "by chance", METRIC_PLE_CHANCE, rounded_share, false},
    {COST, "yield ran needed", METRIC_YIELD_NEEDED, rounded_share, false},
    {COST, "by chance", METRIC_YIELD_CHANCE, rounded_share, false},
    {COST, "halts", METRIC_HALTS, rounded_amount, true},
    {COST, "kicks", METRIC_KICKS, rounded_amount, true},
};

/* What one table shows. */
struct layout {
    uint64_t settings; /* a mask */
    bool has_speed;
    struct column columns[COUNT_OF(columns) + COUNTERS];
    size_t count;
};

static bool has_place(enum metric metric)
{
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        if (columns[i].metric == metric)
            return true;
    return false;
}

/* A counter that has a heading and no place above comes last. */
static void choose_columns(struct layout *layout, const struct platform *platform,
                           enum topic topics)
{
    bool is_emulated = *text_at(platform->host, "emulator");

    for (size_t i = 0; i < COUNT_OF(columns); i++)
        if (columns[i].topic & topics && (is_emulated || !columns[i].is_for_emulators))
            layout->columns[layout->count++] = columns[i];
    for (enum counter_id id = 0; id < COUNTERS; id++)
        if (topics & COST && counters[id].heading && !has_place(PER_OP(id)))
            layout->columns[layout->count++] =
                (struct column){COST, NULL, PER_OP(id), rounded, false};
}

static void add_headings(struct table *table, const struct layout *layout,
                         const struct summary *summary)
{
    const char *name = summary->compared_name.text;
    json_auto_t *versus =
        json_text(short_text("vs %s%s%s", name, *name ? " " : "",
                             *name ? summary->compared_value.text : summary->baseline)
                      .text);

    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        if (layout->settings & mask_of(*id))
            table_column(table, flags[*id].name, flags[*id].kind != KIND_TEXT || *id == FLAG_RATIO);
    table_column(table, "lock", false);
    if (layout->has_speed) {
        table_column(table, "runs", true);
        table_column(table, "ops/s", true);
        table_column(table, "95% interval", true);
        table_column(table, json_string_value(versus), true);
    }
    for (size_t i = 0; i < layout->count; i++) {
        const struct column *column = &layout->columns[i];
        const char *heading = column->heading;

        if (!heading)
            heading = counters[column->metric - METRIC_FIRST_PER_OP].heading;
        table_column(table, heading, true);
    }
}

static void add_speed(struct table *table, const struct summary *summary, size_t index)
{
    const struct group *group = summary->groups[index];
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);
    struct short_text interval =
        short_text("%s-%s", rounded_amount(rate.low).text, rounded_amount(rate.high).text);
    double gain = group_gain(group, summary_baseline(summary, index)).value;

    table_cell(table, short_text("%zu", group->run_count).text);
    table_cell(table, rounded_amount(rate.value).text);
    table_cell(table, isnan(rate.low) ? "n/a" : interval.text);
    table_cell(table, isfinite(gain) ? short_text("%sx", rounded(gain).text).text : "n/a");
}

static void add_row(struct table *table, const struct layout *layout, const struct summary *summary,
                    size_t index)
{
    const struct group *group = summary->groups[index];
    AUTO_FREE char *series = group_series(group);

    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
        if (layout->settings & mask_of(*id))
            table_cell(table, group->values[*id]->text);
    table_cell(table, series);
    if (layout->has_speed)
        add_speed(table, summary, index);
    for (size_t i = 0; i < layout->count; i++) {
        const struct column *column = &layout->columns[i];

        table_cell(table, short_text("%s%s", group_is_cut(group, column->metric) ? "at least " : "",
                                     column->show(group_median(group, column->metric)).text)
                              .text);
    }
}

static void print_table(const struct summary *summary, const struct platform *platform,
                        enum topic topics, enum format format, FILE *out)
{
    struct layout layout = {.settings = platform->settings_shown, .has_speed = topics & SPEED};
    struct table table = {0};

    choose_columns(&layout, platform, topics);
    add_headings(&table, &layout, summary);
    for (size_t i = 0; i < platform->group_count; i++)
        add_row(&table, &layout, summary, platform->first_group + i);
    table_drop_unmeasured(&table);
    table_print(&table, format, out);
}

static void print_tables_of_page(const struct summary *summary, const struct platform *platform,
                                 FILE *out)
{
    static const struct {
        enum topic topic;
        const char *introduction;
    } tables[] = {
        {SPEED, "Throughput, in operations a second. Jain's index is 1 if every vCPU did an equal "
                "share of them."},
        {LATENCY, "Latency. A wait is one call of the lock, and an op is one whole operation. "
                  "p50 is the median, and p99 the 99th percentile."},
        {COST, "Cost. CPU time and exits from the guest are for each operation, and halt exits "
               "for a run's whole window."},
    };

    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        print_note(FORMAT_HTML, out, "%s", tables[i].introduction);
        print_table(summary, platform, tables[i].topic, FORMAT_HTML, out);
    }
}

static void note_sources(struct group *const *groups, size_t count, enum format format, FILE *out)
{
    json_auto_t *noted = json_object();

    for (size_t i = 0; i < count; i++) {
        const char *lock = groups[i]->values[FLAG_LOCK]->text;

        if (!*groups[i]->source->text || groups[i]->has_namesake || !json_add_key(noted, lock))
            continue;
        print_note(format, out, "%s is from Linux %s", lock, groups[i]->source->text);
    }
}

void report_print_heading(const struct summary *summary, const struct platform *platform,
                          enum format format, FILE *out)
{
    struct group *const *groups = summary->groups + platform->first_group;
    uint64_t varying = platform->settings_varying;
    AUTO_FREE char *settings = group_settings(groups[0], ~varying);

    print_heading(format, out, platform->title);
    print_note(format, out, "%s", settings);
    note_sources(groups, platform->group_count, format, out);
    print_gap(format, out);
}

void report_print_table(const struct summary *summary, const struct platform *platform,
                        enum format format, FILE *out)
{
    if (format == FORMAT_HTML)
        print_tables_of_page(summary, platform, out);
    else
        print_table(summary, platform, ALL_TOPICS, format, out);
    print_gap(format, out);
    report_print_doubts(summary, platform, format, out);
}

void report_print(const struct summary *summary, enum format format, FILE *out)
{
    if (format == FORMAT_CSV || format == FORMAT_JSON) {
        report_print_rows(summary, format, out);
        return;
    }
    for (size_t i = 0; i < summary->platform_count; i++) {
        if (i)
            print_gap(format, out);
        report_print_heading(summary, &summary->platforms[i], format, out);
        report_print_table(summary, &summary->platforms[i], format, out);
    }
    report_print_conclusions(summary, format, out);
}
