/* Sorts a summary's groups into tables and rows, and finds their baselines. */
#include "harness/base/memory.h"
#include "harness/report/summary.h"

#include <string.h>
#include <strings.h>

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
