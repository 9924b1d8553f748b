/*
 * Which plots a summary gets. The setting with the most values goes along the x axis. The other
 * settings that vary part the groups into facets, and each facet gets every kind of plot.
 */
#include "harness/base/memory.h"
#include "harness/report/plot.h"
#include "harness/report/report.h"
#include "harness/stalls/stalls.h"

#include <string.h>

enum { MAX_FACETS = 16, MAX_SERIES = 24, MAX_STEPS = 40, MAX_STALL_PICTURES = 16 };

#define LOG_SCALE_SPREAD 20.0

struct facet {
    struct figures *figures;
    size_t platform, number;
    enum flag_id axis;
    char *settings;
    const struct value *steps[MAX_STEPS];
    size_t step_count;
    const struct group *series[MAX_SERIES]; /* any one group of each */
    size_t series_count;
    const struct group *cells[MAX_SERIES][MAX_STEPS];
};

/* By the lock's place in the registry, so it is the same in every plot. */
static uint32_t colour_of(const char *lock)
{
    static const uint32_t palette[] = {0xaaaaaa, 0x009e73, 0x17becf, 0x7f7f7f, 0xbcbd22,
                                       0x56b4e9, 0x0072b2, 0x9467bd, 0xe69f00, 0xf781bf,
                                       0x222222, 0xd62728, 0xa0522d, 0x800000};
    size_t index = lock_index(lock);

    if (!lock_at(index))
        for (; *lock; lock++)
            index += (unsigned char)*lock;
    return palette[index % COUNT_OF(palette)];
}

static void add_point(struct plot *plot, const struct facet *facet, size_t row, struct point point)
{
    const struct value *lock = facet->series[row]->values[FLAG_LOCK];
    char *name = group_series(facet->series[row]);

    if (!isfinite(point.x + point.y) || (plot->log_y && point.y <= 0) ||
        (plot->log_x && point.x <= 0)) {
        free(name);
        return;
    }
    if (plot->series_count && !strcmp(plot->series[plot->series_count - 1].name, name)) {
        free(name);
    } else {
        struct series series = {.name = name, .colour = colour_of(lock->text)};

        for (size_t i = 0; i < row; i++)
            series.variant += facet->series[i]->values[FLAG_LOCK] == lock;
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
    AUTO_FREE char *step = is_of_last_step && facet->step_count > 1
                               ? formatted(", %s %s", flags[facet->axis].name,
                                           facet->steps[facet->step_count - 1]->text)
                               : formatted("%s", "");
    AUTO_FREE char *title =
        formatted("%s%s%s%s", what, *facet->settings ? ", " : "", facet->settings, step);
    bool is_empty = !plot->series_count;
    struct error cause;

    plot->title = title;

    char *svg = plot_draw(plot, &cause);

    if (svg) {
        *APPEND(figures->items, figures->count) = (struct figure){
            formatted("%s-%zu", name, facet->number), formatted("%s", ""), svg, facet->platform};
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
        *APPEND(plot.categories, plot.category_count) = formatted("%s", facet->steps[step]->text);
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
                      (struct point){(double)step, rate.median, rate.low, rate.high});
        }
    }
    finish(facet, &plot, "throughput", "Throughput", false);
}

static const struct group *last_cell(const struct facet *facet, size_t row)
{
    return facet->cells[row][facet->step_count - 1];
}

static void draw_frontier(const struct facet *facet)
{
    struct plot plot = {.kind = PLOT_NAMED_POINTS,
                        .x_label = "longest wait",
                        .x_unit = "s",
                        .log_x = true,
                        .y_label = "operations a second",
                        .y_unit = "",
                        .log_y = true};

    for (size_t row = 0; row < facet->series_count; row++)
        add_point(&plot, facet, row,
                  (struct point){group_median(last_cell(facet, row), METRIC_MAX_WAIT) / 1e9,
                                 group_median(last_cell(facet, row), METRIC_OPS_PER_S), NAN, NAN});
    finish(facet, &plot, "frontier", "Throughput against longest wait", true);
}

static void draw_waits(const struct facet *facet)
{
    static const char *const ranks[] = {"50", "90", "99", "99.9", "99.99", "100"};
    struct plot plot = {.x_label = "percentile", .y_label = "wait", .y_unit = "s", .log_y = true};

    for (size_t i = 0; i < COUNT_OF(ranks); i++)
        *APPEND(plot.categories, plot.category_count) = formatted("%s", ranks[i]);
    for (size_t row = 0; row < facet->series_count; row++)
        for (enum metric metric = METRIC_P50; metric <= METRIC_MAX_WAIT; metric++)
            add_point(&plot, facet, row,
                      (struct point){metric - METRIC_P50,
                                     group_median(last_cell(facet, row), metric) / 1e9, NAN, NAN});
    finish(facet, &plot, "waits", "Wait distribution", true);
}

static void draw_shares(const struct facet *facet)
{
    struct plot plot = {.x_label = "vCPUs of one run, busiest first",
                        .y_label = "operations over an equal share"};

    for (size_t row = 0; row < facet->series_count; row++) {
        const struct group *group = last_cell(facet, row);

        for (size_t i = 0; group && i < group->share_count; i++) {
            add_point(&plot, facet, row, (struct point){(double)i, group->shares[i], NAN, NAN});
            if (group->share_count <= MAX_SERIES && i == plot.category_count)
                *APPEND(plot.categories, plot.category_count) = formatted("%zu", i + 1);
        }
    }
    finish(facet, &plot, "shares", "Each vCPU's share", true);
}

/* A bar for each lock, made of four metrics. A part that no lock has is left out. */
static void stack(struct plot *plot, const struct facet *facet, enum metric first,
                  const char *const *names, double (*scale)(const struct group *))
{
    static const uint32_t shades[] = {0x264653, 0xe76f51, 0xe9c46a, 0xb8c4c9};

    plot->kind = PLOT_STACKED;
    for (size_t row = 0; row < facet->series_count; row++)
        *APPEND(plot->categories, plot->category_count) = group_series(facet->series[row]);
    for (uint32_t part = 0; part < COUNT_OF(shades); part++) {
        struct series series = {.name = formatted("%s", names[part]), .colour = shades[part]};
        double total = 0;

        for (size_t row = 0; row < facet->series_count; row++) {
            const struct group *group = last_cell(facet, row);
            double value = fmax(0, group_median(group, first + part) * scale(group));

            *APPEND(series.points, series.count) = (struct point){(double)row, value, NAN, NAN};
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

static void draw_facet(const struct facet *facet)
{
    static const char *const kinds[] = {"halt", "hypercall", "irq", "pause"};
    struct plot exits = {.y_label = "exits a second", .y_unit = ""};
    struct plot stalls = {.y_label = "% of the window, summed over locks and VMs"};

    draw_throughput(facet);
    draw_frontier(facet);
    draw_waits(facet);
    stack(&exits, facet, METRIC_HALTS_PER_OP, kinds, per_second);
    finish(facet, &exits, "exits", "Exits by kind", true);
    draw_shares(facet);
    stack(&stalls, facet, METRIC_STALLED, cause_names, percent);
    finish(facet, &stalls, "stalls", "Time lost to stalls", true);
}

static bool agree(const struct group *one, const struct group *other, uint64_t mask)
{
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (mask & mask_of(id) && one->values[id] != other->values[id])
            return false;
    return true;
}

/* Gives the group's place among the distinct ones, adding it if there is room, or `most`. */
static size_t place_of(const struct group **distinct, size_t *count, size_t most,
                       const struct group *group, uint64_t mask)
{
    size_t place = 0;

    while (place < *count && !agree(distinct[place], group, mask))
        place++;
    if (place == *count && place < most)
        distinct[(*count)++] = group;
    return place;
}

static size_t count_distinct(struct group *const *groups, size_t count, uint64_t mask)
{
    const struct group *distinct[MAX_FACETS * MAX_STEPS] = {0};
    size_t found = 0;

    for (size_t i = 0; i < count && found < COUNT_OF(distinct); i++)
        place_of(distinct, &found, COUNT_OF(distinct), groups[i], mask);
    return found;
}

/* Numbers make a better axis than names. */
static enum flag_id choose_axis(struct group *const *groups, size_t count, uint64_t varying)
{
    enum flag_id axis = FLAG_RATIO;
    size_t best = 0;

    if (varying & mask_of(FLAG_RATIO))
        varying &= ~mask_of(FLAG_VCPUS);
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++) {
        bool is_number = !isnan(groups[count - 1]->values[*id]->number);
        size_t steps = varying & mask_of(*id) ? count_distinct(groups, count, mask_of(*id)) : 0;
        size_t score = is_number ? steps * MAX_FACETS * MAX_STEPS : steps;

        if (score > best) {
            best = score;
            axis = *id;
        }
    }
    return axis;
}

/* Says whether all of the facet's groups fitted. */
static bool fill_facet(struct facet *facet, struct group *const *groups, size_t count,
                       const struct group *model, uint64_t mask)
{
    const struct group *steps[MAX_STEPS] = {0};
    bool fitted = true;

    for (size_t i = 0; i < count; i++) {
        if (!agree(groups[i], model, mask))
            continue;

        size_t step =
            place_of(steps, &facet->step_count, MAX_STEPS, groups[i], mask_of(facet->axis));
        size_t row = place_of(facet->series, &facet->series_count, MAX_SERIES, groups[i],
                              mask_of(FLAG_LOCK) | mask_of(FLAG_TUNE));

        if (step < MAX_STEPS)
            facet->steps[step] = groups[i]->values[facet->axis];
        if (step < MAX_STEPS && row < MAX_SERIES)
            facet->cells[row][step] = groups[i];
        else
            fitted = false;
    }
    return fitted;
}

static void draw_platform(struct figures *figures, const struct summary *summary, size_t platform,
                          size_t *facets_drawn)
{
    struct group *const *groups = summary->groups + summary->platforms[platform].first_group;
    size_t count = summary->platforms[platform].group_count;
    size_t model_count = 0;
    uint64_t varying = groups_varying(groups, count);
    uint64_t mask = 0;
    enum flag_id axis = choose_axis(groups, count, varying);
    const struct group *models[MAX_FACETS];
    bool fitted = true;

    /* A setting that follows from those before it, as vCPUs do from the ratio, parts nothing. */
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++) {
        uint64_t so_far = mask | mask_of(axis);

        if (!(varying & mask_of(*id)))
            continue;
        if (count_distinct(groups, count, so_far | mask_of(*id)) >
            count_distinct(groups, count, so_far))
            mask |= mask_of(*id);
    }
    for (size_t i = 0; i < count; i++)
        fitted &= place_of(models, &model_count, MAX_FACETS - *facets_drawn, groups[i], mask) <
                  model_count;
    for (size_t i = 0; i < model_count; i++) {
        struct facet facet = {.figures = figures,
                              .platform = platform,
                              .number = ++*facets_drawn,
                              .axis = axis,
                              .settings = group_settings(models[i], mask)};

        fitted &= fill_facet(&facet, groups, count, models[i], mask);
        if (facet.step_count)
            draw_facet(&facet);
        free(facet.settings);
    }
    if (!fitted && !figures->is_incomplete) {
        figures->is_incomplete = true;
        error_set(&figures->why, ERROR_USAGE,
                  "only %d sets of plots are drawn, each of up to %d locks and %d "
                  "steps; report on fewer records for the rest",
                  MAX_FACETS, MAX_SERIES, MAX_STEPS);
    }
}

struct figures figures_draw(const struct summary *summary)
{
    struct figures figures = {0};
    size_t facets = 0, pictures = 0;

    for (size_t platform = 0; platform < summary->platform_count; platform++) {
        const char *lock;
        json_t *worst;

        draw_platform(&figures, summary, platform, &facets);
        json_object_foreach (summary->platforms[platform].worst_stalls, lock, worst)
            if (pictures < MAX_STALL_PICTURES)
                *APPEND(figures.items, figures.count) = (struct figure){
                    formatted("worst-stall-%zu", ++pictures),
                    formatted("The worst stall of %s, from: %s", lock, text_at(worst, "command")),
                    stall_picture(lock, json_at(worst, "stall")), platform};
    }
    return figures;
}

void figures_free(struct figures *figures)
{
    for (size_t i = 0; i < figures->count; i++) {
        free(figures->items[i].name);
        free(figures->items[i].caption);
        free(figures->items[i].svg);
    }
    free(figures->items);
}
