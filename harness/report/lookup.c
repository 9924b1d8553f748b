/* Questions about a summary's groups, once the records are in. */
#include "harness/base/memory.h"
#include "harness/report/summary.h"

#include <string.h>
#include <strings.h>

#define TOLERATED_WORK_CHANGE 0.02

struct estimate group_estimate(const struct group *group, enum metric metric)
{
    return estimate_median(group ? group->samples[metric] : (struct samples){0});
}

double group_median(const struct group *group, enum metric metric)
{
    return group ? median_of(group->samples[metric]) : NAN;
}

struct estimate group_gain(const struct group *group, const struct group *over)
{
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);

    if (group == over)
        rate.log_error = 0;
    return estimate_ratio(rate, group == over ? rate : group_estimate(over, METRIC_OPS_PER_S));
}

bool group_is_cut(const struct group *group, enum metric metric)
{
    enum metric bound = metric == METRIC_MAX_OP ? METRIC_MAX_OP_BOUND : METRIC_MAX_WAIT_BOUND;

    if (metric != METRIC_MAX_OP && metric != METRIC_MAX_WAIT)
        return false;
    return group_median(group, bound) > group_median(group, metric);
}

static double work_of(const struct group *group)
{
    return group_median(group, METRIC_HOLD_COUNT) + group_median(group, METRIC_THINK_COUNT);
}

bool groups_differ_in_work(const struct group *one, const struct group *other)
{
    return fabs(work_of(other) - work_of(one)) > TOLERATED_WORK_CHANGE * work_of(one) + 1;
}

uint32_t group_failures(const struct group *group)
{
    return group->statuses[STATUS_VIOLATION] + group->statuses[STATUS_DEADLOCK] +
           group->statuses[STATUS_FAULT];
}

char *group_series(const struct group *group)
{
    const char *tune = group->values[FLAG_TUNE]->text;
    bool shows_source = group->has_namesake && *group->source->text;
    AUTO_FREE char *source = shows_source ? formatted(" (%s)", group->source->text) : copy_text("");

    return formatted("%s%s%s%s", group->values[FLAG_LOCK]->text, source, *tune ? " " : "", tune);
}

char *group_settings(const struct group *group, uint64_t mask)
{
    char *text;
    size_t length;
    FILE *out = or_exit(open_memstream(&text, &length));

    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++) {
        const char *value = group->values[*id]->text;
        bool is_set = *value && (*id == FLAG_LABEL || strcmp(value, "n/a") != 0);
        bool is_unused = flags[*id].is_new_since_first_release &&
                         (!strcmp(value, "0") || !strcmp(value, "none"));

        if (is_set && !is_unused && mask & mask_of(*id))
            fprintf(out, "%s%s %s", ftell(out) ? ", " : "", flags[*id].name, value);
    }
    fclose(out);
    return text;
}

uint64_t groups_varying(struct group *const *groups, size_t count)
{
    uint64_t mask = 0;

    for (size_t i = 1; i < count; i++)
        for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
            if (groups[i]->values[*id] != groups[0]->values[*id])
                mask |= mask_of(*id);
    return mask;
}

static int compare_values(const struct value *one, const struct value *other)
{
    if (one == other)
        return 0;
    if (isnan(one->number) != isnan(other->number))
        return isnan(one->number) ? -1 : 1;

    int order = ORDER(one->number, other->number);

    return order ? order : strverscmp(one->text, other->text);
}

static int compare_settings(const struct group *one, const struct group *other)
{
    int order = ORDER(one->platform, other->platform);

    for (const enum flag_id *id = flags_by_rank(); !order && *id != CONFIG_FLAGS; id++)
        order = compare_values(one->values[*id], other->values[*id]);
    return order;
}

static bool is_baseline(const struct summary *summary, const struct group *group)
{
    return !strcasecmp(group->values[FLAG_LOCK]->text, summary->baseline);
}

static int compare_groups(const void *first, const void *second, void *summary)
{
    const struct group *one = *(struct group *const *)first;
    const struct group *other = *(struct group *const *)second;
    int order = compare_settings(one, other);

    if (!order)
        order = is_baseline(summary, other) - is_baseline(summary, one);
    if (!order)
        order = compare_values(one->values[FLAG_LOCK], other->values[FLAG_LOCK]);
    if (!order)
        order = compare_values(one->values[FLAG_TUNE], other->values[FLAG_TUNE]);
    if (!order)
        order = compare_values(one->source, other->source);
    return order;
}

static void mark_namesakes(struct summary *summary)
{
    json_auto_t *sources = json_object(); /* a set for each lock */

    for (size_t i = 0; i < summary->group_count; i++) {
        const char *lock = summary->groups[i]->values[FLAG_LOCK]->text;

        if (!json_object_get(sources, lock))
            json_put(sources, lock, json_object());
        json_put(json_object_get(sources, lock), summary->groups[i]->source->text, json_true());
    }
    for (size_t i = 0; i < summary->group_count; i++) {
        const char *lock = summary->groups[i]->values[FLAG_LOCK]->text;

        summary->groups[i]->has_namesake = json_object_size(json_object_get(sources, lock)) > 1;
    }
}

static bool is_namesake(const struct platform *one, const struct platform *other)
{
    return one != other && !strcmp(one->title, other->title);
}

/* The title, with each fact in which another platform of that title differs. */
static char *distinct_title(const struct summary *summary, const struct platform *platform)
{
    const struct platform *end = summary->platforms + summary->platform_count;
    char *title = copy_text(platform->title);
    const char *fact;

    for (size_t i = 0; (fact = record_platform_fact(i)); i++) {
        AUTO_FREE char *own = json_shown(json_at(platform->host, fact));
        bool differs = false;

        for (const struct platform *other = summary->platforms; other < end; other++) {
            AUTO_FREE char *theirs =
                is_namesake(platform, other) ? json_shown(json_at(other->host, fact)) : NULL;

            differs |= theirs && strcmp(own, theirs) != 0;
        }
        if (differs) {
            AUTO_FREE char *before = title;

            title = formatted("%s; %s %s", before, fact, own);
        }
    }
    return title;
}

static void tell_platforms_apart(struct summary *summary)
{
    AUTO_FREE char **titles = allocate(summary->platform_count, sizeof *titles);

    for (size_t i = 0; i < summary->platform_count; i++)
        titles[i] = distinct_title(summary, &summary->platforms[i]);
    for (size_t i = 0; i < summary->platform_count; i++) {
        free(summary->platforms[i].title);
        summary->platforms[i].title = titles[i];
    }
}

static void find_settings_shown(const struct summary *summary, struct platform *platform)
{
    uint64_t shown = groups_varying(summary->groups + platform->first_group, platform->group_count);

    platform->settings_varying = shown;

    /* Each of these follows from its neighbour, unless it varies alone. */
    if (shown & mask_of(FLAG_RATIO))
        shown &= ~mask_of(FLAG_VCPUS);
    if (shown & mask_of(FLAG_PCPUS))
        shown &= ~mask_of(FLAG_CPU_LIST);
    platform->settings_shown = shown;
}

bool platform_needs_naming(const struct summary *summary, size_t platform)
{
    return summary->platform_count > 1 || *text_at(summary->platforms[platform].host, "emulator");
}

void summary_sort(struct summary *summary, const char *baseline)
{
    summary->baseline = baseline ? baseline : flags[FLAG_LOCK].preset;
    mark_namesakes(summary);
    tell_platforms_apart(summary);
    if (summary->group_count)
        qsort_r(summary->groups, summary->group_count, sizeof(struct group *), compare_groups,
                summary);
    for (size_t i = summary->group_count; i--;) {
        summary->platforms[summary->groups[i]->platform].first_group = i;
        summary->platforms[summary->groups[i]->platform].group_count++;
    }
    for (size_t i = 0; i < summary->platform_count; i++)
        find_settings_shown(summary, &summary->platforms[i]);
}

size_t summary_rivals_end(const struct summary *summary, size_t index)
{
    size_t end = index + 1;

    while (end < summary->group_count &&
           !compare_settings(summary->groups[end], summary->groups[index]))
        end++;
    return end;
}

const struct group *summary_baseline(const struct summary *summary, size_t index)
{
    size_t first = 0;

    if (summary->compared != FLAG_LOCK)
        return summary->groups[index]->baseline;
    for (size_t last = index; first < last;) {
        size_t middle = first + (last - first) / 2;

        if (compare_settings(summary->groups[middle], summary->groups[index]))
            first = middle + 1;
        else
            last = middle;
    }
    return is_baseline(summary, summary->groups[first]) ? summary->groups[first] : NULL;
}
