/* The plots of one facet. */
#include "harness/report/facet.h"

#include "harness/base/memory.h"
#include "harness/report/plot.h"

#define LOG_SCALE_SPREAD 20.0

/* By the lock's place in the registry, so it is the same in every plot. */
static uint32_t colour_of(const char *lock)
{
    static const uint32_t palette[] = {0xaaaaaa, 0x009e73, 0x17becf, 0x6b8e23, 0x7f7f7f, 0x00008b,
                                       0xbcbd22, 0x56b4e9, 0x0072b2, 0x9467bd, 0xe69f00, 0xf781bf,
                                       0x222222, 0xd62728, 0xa0522d, 0xc000c0, 0x800000};
    size_t index = lock_index(lock);

    if (!lock_at(index))
        for (; *lock; lock++)
            index += (unsigned char)*lock;
    return palette[index % COUNT_OF(palette)];
}

/* Points come row by row. A row's series begins with the first that can be drawn. */
static void add_point(struct plot *plot, const struct facet *facet, size_t row, struct point point)
{
    const struct value *lock = facet->series[row]->values[FLAG_LOCK];
    bool is_off_scale = (plot->log_y && point.y <= 0) || (plot->log_x && point.x <= 0);

    if (!isfinite(point.x + point.y) || is_off_scale)
        return;
    if (!plot->series_count || plot->series[plot->series_count - 1].row != row) {
        struct series series = {
            .name = group_series(facet->series[row]), .row = row, .colour = colour_of(lock->text)};

        *APPEND(plot->series, plot->series_count) = series;
    }

    struct series *last = &plot->series[plot->series_count - 1];

    *APPEND(last->points, last->count) = point;
}

/* Plots of one step show the last, which is the most overcommitted when the axis is the ratio. */
static void finish(const struct facet *facet, struct plot *plot, const char *name, const char *what,
                   bool is_of_last_step)
{
    struct figures *figures = facet->figures;
    const char *comma = *facet->settings ? ", " : "";
    struct short_text step = {""};

    if (is_of_last_step && facet->step_count > 1)
        step = short_text(", %s %s", flags[facet->axis].name,
                          facet->steps[facet->step_count - 1]->text);

    AUTO_FREE char *title = formatted("%s%s%s%s", what, comma, facet->settings, step.text);
    bool is_empty = !plot->series_count;
    struct error cause;

    plot->title = title;

    char *svg = plot_draw(plot, &cause);

    if (svg) {
        *APPEND(figures->items, figures->count) =
            (struct figure){.name = copy_text(title),
                            .numbered_name = formatted("%s-%zu", name, facet->number),
                            .caption = copy_text(""),
                            .svg = svg,
                            .platform = facet->platform};
    } else if (!is_empty) {
        figures->is_incomplete = true;
        figures->why = cause;
    }
}

static void draw_throughput(const struct facet *facet)
{
    struct plot plot = {
        .x_label = flags[facet->axis].name, .y_label = "operations a second", .y_unit = ""};
    double least = INFINITY;
    double most = 0;

    for (size_t step = 0; step < facet->step_count; step++) {
        *APPEND(plot.categories, plot.category_count) = copy_text(facet->steps[step]->text);
        for (size_t row = 0; row < facet->series_count; row++) {
            least = fmin(least, group_median(facet->cells[row][step], METRIC_OPS_PER_S));
            most = fmax(most, group_median(facet->cells[row][step], METRIC_OPS_PER_S));
        }
    }
    plot.log_y = most > LOG_SCALE_SPREAD * least;
    for (size_t row = 0; row < facet->series_count; row++) {
        for (size_t step = 0; step < facet->step_count; step++) {
            if (!facet->cells[row][step])
                continue;

            struct estimate rate = group_estimate(facet->cells[row][step], METRIC_OPS_PER_S);

            add_point(&plot, facet, row,
                      (struct point){(double)step, rate.value, rate.low, rate.high});
        }
    }
    finish(facet, &plot, "throughput", short_text("Throughput by %s", plot.x_label).text, false);
}

static const struct group *last_cell(const struct facet *facet, size_t row)
{
    return facet->cells[row][facet->step_count - 1];
}

/* The longest operation is the fairer measure, but the first release's records lack it. */
static void draw_frontier(const struct facet *facet)
{
    bool has_ops = true;

    for (size_t row = 0; row < facet->series_count; row++)
        has_ops &= !last_cell(facet, row) || last_cell(facet, row)->samples[METRIC_MAX_OP].count;

    enum metric longest = has_ops ? METRIC_MAX_OP : METRIC_MAX_WAIT;
    struct plot plot = {.kind = PLOT_NAMED_POINTS,
                        .x_label = has_ops ? "longest operation" : "longest wait",
                        .x_unit = "s",
                        .log_x = true,
                        .y_label = "operations a second",
                        .y_unit = "",
                        .log_y = true};

    for (size_t row = 0; row < facet->series_count; row++) {
        double seconds = group_median(last_cell(facet, row), longest) / 1e9;
        double rate = group_median(last_cell(facet, row), METRIC_OPS_PER_S);
        size_t count = plot.series_count;

        add_point(&plot, facet, row, (struct point){.x = seconds, .y = rate});
        if (plot.series_count > count && group_is_cut(last_cell(facet, row), longest)) {
            AUTO_FREE char *name = plot.series[count].name;

            plot.series[count].name = formatted("%s (at least)", name);
        }
    }
    finish(facet, &plot, "frontier", short_text("Throughput against %s", plot.x_label).text, true);
}

static void draw_waits(const struct facet *facet)
{
    static const char *const ranks[] = {"50", "90", "99", "99.9", "99.99", "100"};
    struct plot plot = {.x_label = "percentile", .y_label = "wait", .y_unit = "s", .log_y = true};

    for (size_t i = 0; i < COUNT_OF(ranks); i++)
        *APPEND(plot.categories, plot.category_count) = copy_text(ranks[i]);
    for (size_t row = 0; row < facet->series_count; row++) {
        for (unsigned rank = 0; rank < COUNT_OF(ranks); rank++) {
            double seconds = group_median(last_cell(facet, row), METRIC_P50 + rank) / 1e9;

            add_point(&plot, facet, row, (struct point){.x = rank, .y = seconds});
        }
    }
    finish(facet, &plot, "waits", "Wait distribution", true);
}

static void draw_shares(const struct facet *facet)
{
    struct plot plot = {.x_label = "vCPUs of one run, busiest first",
                        .y_label = "operations over an equal share"};

    for (size_t row = 0; row < facet->series_count; row++) {
        const struct group *group = last_cell(facet, row);

        for (size_t i = 0; group && i < group->share_count; i++) {
            add_point(&plot, facet, row, (struct point){.x = (double)i, .y = group->shares[i]});
            if (group->share_count <= MAX_SERIES && i == plot.category_count)
                *APPEND(plot.categories, plot.category_count) = formatted("%zu", i + 1);
        }
    }
    finish(facet, &plot, "shares", "Each vCPU's share", true);
}

static void draw_over_time(const struct facet *facet)
{
    struct plot ops = {.kind = PLOT_CURVES,
                       .x_label = "seconds into the window",
                       .y_label = "operations a second",
                       .y_unit = ""};
    struct plot exits = ops;

    exits.y_label = "exits a second";
    for (size_t row = 0; row < facet->series_count; row++) {
        const struct group *group = last_cell(facet, row);

        for (size_t i = 0; group && i < group->rate_count; i++) {
            struct interval_rates at = group->rates[i];

            add_point(&ops, facet, row, (struct point){.x = at.seconds, .y = at.ops_per_s});
            add_point(&exits, facet, row, (struct point){.x = at.seconds, .y = at.exits_per_s});
        }
    }
    finish(facet, &ops, "throughput-over-time", "Throughput over time", true);
    finish(facet, &exits, "exits-over-time", "Exits over time", true);
}

/* A bar for each lock, made of four metrics. A part that no lock has is left out. */
static void stack(struct plot *plot, const struct facet *facet, const enum metric *parts,
                  const char *const *names, double (*scale)(const struct group *))
{
    static const uint32_t shades[] = {0x264653, 0xe76f51, 0xe9c46a, 0xf2f2f2};

    plot->kind = PLOT_STACKED;
    for (size_t row = 0; row < facet->series_count; row++)
        *APPEND(plot->categories, plot->category_count) = group_series(facet->series[row]);
    for (uint32_t part = 0; part < COUNT_OF(shades); part++) {
        struct series series = {.name = copy_text(names[part]), .colour = shades[part]};
        double total = 0;

        for (size_t row = 0; row < facet->series_count; row++) {
            const struct group *group = last_cell(facet, row);
            double value = fmax(0, group_median(group, parts[part]) * scale(group));

            *APPEND(series.points, series.count) = (struct point){.x = (double)row, .y = value};
            total += value;
        }
        if (total > 0 && isfinite(total)) {
            *APPEND(plot->series, plot->series_count) = series;
        } else {
            free(series.name);
            free(series.points);
        }
    }
}

static double per_second(const struct group *group)
{
    return group_median(group, METRIC_OPS_PER_S);
}

static double percent(const struct group *group)
{
    (void)group;
    return 100;
}

void facet_draw(const struct facet *facet)
{
    static const char *const kinds[] = {"halt", "hypercall", "irq", "pause"};
    static const enum metric exits_by_kind[] = {
        PER_OP(COUNTER_HALT_EXITS), PER_OP(COUNTER_HYPERCALL_EXITS), PER_OP(COUNTER_IRQ_EXITS),
        PER_OP(COUNTER_PAUSE_EXITS)};
    static const enum metric stalls_by_cause[] = {METRIC_STALLED, METRIC_STALLED + 1,
                                                  METRIC_STALLED + 2, METRIC_STALLED + 3};
    struct plot exits = {.y_label = "exits a second", .y_unit = ""};
    struct plot stalls = {.y_label = "% of the window, summed over locks and VMs"};

    draw_throughput(facet);
    draw_over_time(facet);
    draw_frontier(facet);
    draw_waits(facet);
    stack(&exits, facet, exits_by_kind, kinds, per_second);
    finish(facet, &exits, "exits", "Exits by kind", true);
    draw_shares(facet);
    stack(&stalls, facet, stalls_by_cause, cause_names, percent);
    finish(facet, &stalls, "stalls", "Time lost to stalls", true);
}
