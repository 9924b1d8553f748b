/* Welch's intervals for the logarithms of the boots' means, and the table that shows them. */
#include "harness/report/contrast.h"

#include "harness/base/memory.h"
#include "harness/report/boots.h"
#include "harness/report/statistics.h"

/* With fewer, an interval would span many powers of ten. */
enum { FEWEST_BOOTS = 3 };

static const struct {
    const char *name, *heading;
    enum metric metric;
    double least; /* added before a logarithm is taken */
    const char *lower, *higher;
} metrics[CONTRAST_METRICS] = {
    {"ops", "ops/s", METRIC_OPS_PER_S, 1, "slower", "faster"},
    {"max_op", "max op", METRIC_MAX_OP, 1, "shorter max op", "longer max op"},
    {"exits", "exits/op", PER_OP(COUNTER_EXITS), 1e-6, "fewer exits", "more exits"},
    {"boosts", "needed boosts", METRIC_BOOSTS_NEEDED, 0.01, "worse boosts", "better boosts"},
};

static struct moments moments_by_boot(const struct group *group, size_t metric)
{
    AUTO_FREE double *room = allocate(group->boot_count, sizeof *room);
    struct samples means = group_boot_means(group, metrics[metric].metric, room);

    for (size_t i = 0; i < means.count; i++)
        means.values[i] = log(fmax(0, means.values[i]) + metrics[metric].least);
    return moments_of(means);
}

static struct estimate ratio_of(const struct contrast *contrast, size_t metric, double tail)
{
    struct moments own = moments_by_boot(contrast->own, metric);
    struct moments other = moments_by_boot(contrast->other, metric);
    double value = exp(own.mean - other.mean);
    double factor = exp(welch_margin(own, other, tail));

    if (fmin(own.count, other.count) < 1)
        return NO_ESTIMATE;
    if (fmin(own.count, other.count) < FEWEST_BOOTS)
        factor = NAN;
    return (struct estimate){value, value / factor, value * factor, NAN};
}

/* Bonferroni's correction shares the 5% among the intervals. */
void contrasts_judge(struct contrasts contrasts)
{
    double intervals = 0;

    for (size_t i = 0; i < contrasts.count; i++)
        for (size_t metric = 0; metric < CONTRAST_METRICS; metric++)
            intervals += !isnan(ratio_of(&contrasts.items[i], metric, 0.025).low);
    for (size_t i = 0; i < contrasts.count; i++)
        for (size_t metric = 0; metric < CONTRAST_METRICS; metric++)
            contrasts.items[i].ratios[metric] =
                ratio_of(&contrasts.items[i], metric, 0.025 / fmax(1, intervals));
}

/* Or NULL if the interval shows none. */
static const char *difference_in(const struct contrast *contrast, size_t metric)
{
    if (contrast->ratios[metric].high < 1)
        return metrics[metric].lower;
    return contrast->ratios[metric].low > 1 ? metrics[metric].higher : NULL;
}

static char *verdict_of(const struct contrast *contrast)
{
    uint32_t own_failures = group_failures(contrast->own);
    uint32_t other_failures = group_failures(contrast->other);
    char *verdict;
    size_t length;

    if (own_failures || other_failures)
        return formatted("BROKE: %u failed in A, %u in %c", own_failures, other_failures,
                         contrast->side);
    if (isnan(contrast->ratios[CONTRAST_OPS].low))
        return copy_text("too few boots");

    FILE *out = or_exit(open_memstream(&verdict, &length));

    for (size_t metric = 0; metric < CONTRAST_METRICS; metric++)
        if (difference_in(contrast, metric))
            fprintf(out, "%s%s", ftell(out) ? ", " : "A: ", difference_in(contrast, metric));
    if (!ftell(out))
        fputs("no difference shown", out);
    fclose(out);
    return verdict;
}

static json_t *row_json(const struct contrast *contrast)
{
    AUTO_FREE char *series = group_series(contrast->own);
    AUTO_FREE char *settings = group_settings(contrast->own, UINT64_MAX);
    AUTO_FREE char *verdict = verdict_of(contrast);
    json_t *row = json_pack("{ss#}", "against", &contrast->side, 1);

    json_put(row, "lock", json_text(series));
    json_put(row, "settings", json_text(settings));
    json_put_count(row, "boots", contrast->own->boot_count);
    json_put_count(row, "against_boots", contrast->other->boot_count);
    json_put_count(row, "failed", group_failures(contrast->own));
    json_put_count(row, "against_failed", group_failures(contrast->other));
    for (size_t metric = 0; metric < CONTRAST_METRICS; metric++) {
        const char *name = metrics[metric].name;
        struct estimate ratio = contrast->ratios[metric];

        json_put(row, short_text("%s_ratio", name).text, json_measured(ratio.value));
        json_put(row, short_text("%s_ratio_low", name).text, json_measured(ratio.low));
        json_put(row, short_text("%s_ratio_high", name).text, json_measured(ratio.high));
    }
    json_put(row, "verdict", json_string(verdict));
    return row;
}

static void add_row(struct table *table, const struct contrast *contrast, uint64_t shown)
{
    AUTO_FREE char *series = group_series(contrast->own);
    AUTO_FREE char *settings = group_settings(contrast->own, shown);
    AUTO_FREE char *verdict = verdict_of(contrast);

    table_cells(table, short_text("A/%c", contrast->side).text, series, settings,
                short_text("%zu, %zu", contrast->own->boot_count, contrast->other->boot_count).text,
                NULL);
    for (size_t metric = 0; metric < CONTRAST_METRICS; metric++)
        table_cell(table, estimate_text(contrast->ratios[metric], "x").text);
    table_cell(table, verdict);
}

static void print_notes(struct contrasts contrasts, enum format format, FILE *out)
{
    size_t cut = 0;
    size_t unequal = 0;

    for (const struct contrast *row = contrasts.items; row < contrasts.items + contrasts.count;
         row++) {
        cut += group_is_cut(row->own, METRIC_MAX_OP) || group_is_cut(row->other, METRIC_MAX_OP);
        unequal += groups_differ_in_work(row->own, row->other);
    }
    print_gap(format, out);
    print_note(format, out,
               "Each figure is A's over the other side's. All the intervals together have 95%% "
               "confidence.");
    if (unequal)
        print_note(format, out,
                   "In %zu row(s) the sides did different calibrated work; see --calibration.",
                   unequal);
    if (cut)
        print_note(format, out,
                   "In %zu row(s) the window cut the longest operation short; see --duration.",
                   cut);
}

void contrasts_print(struct contrasts contrasts, uint64_t settings, enum format format, FILE *out)
{
    if (format == FORMAT_CSV || format == FORMAT_JSON) {
        for (size_t i = 0; i < contrasts.count; i++) {
            json_auto_t *row = row_json(&contrasts.items[i]);

            print_data_row(format, out, row, i, contrasts.count);
        }
        return;
    }

    struct table table = table_with("sides|lock|settings|>boots");

    for (size_t metric = 0; metric < CONTRAST_METRICS; metric++)
        table_column(&table, metrics[metric].heading, true);
    table_column(&table, "verdict", false);
    for (size_t i = 0; i < contrasts.count; i++)
        add_row(&table, &contrasts.items[i], settings);
    table_drop_unmeasured(&table);
    print_gap(format, out);
    table_print(&table, format, out);
    print_notes(contrasts, format, out);
}
