/*
 * Which plots a summary gets. The setting with the most values goes along the x axis. The other
 * settings that vary part the groups into facets, and each facet gets every kind of plot.
 */
#include "harness/base/memory.h"
#include "harness/report/facet.h"

#include <ctype.h>

enum { MAX_FACETS = 16, MAX_STALL_PICTURES = 16, LONGEST_FILE_NAME = 120 };

static bool agree(const struct group *one, const struct group *other, uint64_t mask)
{
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (mask & mask_of(id) && one->values[id] != other->values[id])
            return false;
    return !(mask & mask_of(FLAG_LOCK)) || one->source == other->source;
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
    uint64_t varying = summary->platforms[platform].settings_shown;
    uint64_t mask = 0;
    enum flag_id axis = choose_axis(groups, count, varying);
    const struct group *models[MAX_FACETS];
    bool fitted = true;

    /* A setting that follows from those before it, as the ratio may from the VMs, parts nothing. */
    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++) {
        uint64_t so_far = mask | mask_of(axis);

        if (!(varying & mask_of(*id)))
            continue;
        if (count_distinct(groups, count, so_far | mask_of(*id)) >
            count_distinct(groups, count, so_far))
            mask |= mask_of(*id);
    }
    for (size_t i = 0; i < count; i++) {
        size_t room = MAX_FACETS - *facets_drawn;

        fitted &= place_of(models, &model_count, room, groups[i], mask) < room;
    }
    for (size_t i = 0; i < model_count; i++) {
        struct facet facet = {.figures = figures,
                              .platform = platform,
                              .number = ++*facets_drawn,
                              .axis = axis,
                              .settings = group_settings(models[i], mask)};

        fitted &= fill_facet(&facet, groups, count, models[i], mask);
        if (facet.step_count)
            facet_draw(&facet);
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

/* Keeps the words in lower case, with a hyphen between them. The caller frees the result. */
static char *file_name_of(const char *text)
{
    char *name = allocate(LONGEST_FILE_NAME + 1, 1);
    size_t length = 0;

    for (; *text && length < LONGEST_FILE_NAME; text++) {
        if (isalnum((unsigned char)*text) || *text == '.')
            name[length++] = (char)tolower(*text);
        else if (length && name[length - 1] != '-' && *text != '\'')
            name[length++] = '-';
    }
    if (length && name[length - 1] == '-')
        name[length - 1] = '\0';
    return name;
}

/* Turns each figure's title into a file name. A name that is taken gets "_2", "_3" and so on. */
static void name_files(struct figures *figures, const struct summary *summary)
{
    json_auto_t *counts = json_object();

    for (size_t i = 0; i < figures->count; i++) {
        struct figure *figure = &figures->items[i];
        const json_t *host = summary->platforms[figure->platform].host;
        AUTO_FREE char *title = figure->name;
        AUTO_FREE char *with_host =
            formatted("%s on %s %s", title, text_at(host, "name"), text_at(host, "kernel"));
        AUTO_FREE char *name = file_name_of(summary->platform_count > 1 ? with_host : title);
        json_int_t count = 1 + json_integer_value(json_object_get(counts, name));

        json_put(counts, name, json_integer(count));
        figure->name = count > 1 ? formatted("%s_%lld", name, count) : copy_text(name);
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
        json_object_foreach (summary->platforms[platform].worst_stalls, lock, worst) {
            if (pictures == MAX_STALL_PICTURES)
                break;
            *APPEND(figures.items, figures.count) =
                (struct figure){.name = formatted("worst stall of %s", lock),
                                .numbered_name = formatted("worst-stall-%zu", ++pictures),
                                .caption = formatted("The worst stall of %s, from: %s", lock,
                                                     text_at(worst, "command")),
                                .svg = stall_picture(lock, json_at(worst, "stall")),
                                .platform = platform};
        }
    }
    name_files(&figures, summary);
    return figures;
}

void figures_free(struct figures *figures)
{
    for (size_t i = 0; i < figures->count; i++) {
        free(figures->items[i].name);
        free(figures->items[i].numbered_name);
        free(figures->items[i].caption);
        free(figures->items[i].svg);
    }
    free(figures->items);
}
