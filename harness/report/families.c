/* Sorts groups into families by a key, which leaves out what may vary. */
#include "harness/report/families.h"

#include "harness/base/memory.h"

#include <string.h>
#include <strings.h>

static const char *find_tunable(const char *words, const char *name)
{
    for (const char *word = words; name && *word; word += strspn(word, " ")) {
        if (!strncasecmp(word, name, strlen(name)) && word[strlen(name)] == '=')
            return word;
        word += strcspn(word, " ");
    }
    return NULL;
}

struct short_text group_tunable(const struct group *group, const char *name)
{
    const char *word = find_tunable(group->values[FLAG_TUNE]->text, name);

    return short_text("%.*s", word ? (int)strcspn(word, " ") : 0, word ? word : "");
}

static char *series_without(const struct group *group, const char *tunable)
{
    char *series = group_series(group);
    const char *word = find_tunable(series, tunable);

    if (word && word > series) {
        const char *rest = word + strcspn(word, " ");

        memmove(series + (word - series) - 1, rest, strlen(rest) + 1);
    }
    return series;
}

static char *key_of(const struct summary *summary, const struct group *group,
                    struct variation variation)
{
    AUTO_FREE char *series = series_without(group, variation.tunable);
    AUTO_FREE char *settings = group_settings(group, ~variation.settings);

    if (variation.spans_hosts)
        return formatted("%s\n%s\n%s", summary->platforms[group->platform].method, series,
                         settings);
    return formatted("%zu\n%s\n%s", group->platform, series, settings);
}

struct families families_of(const struct summary *summary, struct variation variation)
{
    struct families families = {allocate(summary->group_count, sizeof *families.items), 0};
    json_auto_t *places = json_object();

    for (size_t i = 0; i < summary->group_count; i++) {
        AUTO_FREE char *key = key_of(summary, summary->groups[i], variation);
        const json_t *place = json_object_get(places, key);
        struct family *family =
            &families.items[place ? (size_t)json_integer_value(place) : families.count];

        if (!place)
            json_put_count(places, key, families.count++);
        *APPEND(family->groups, family->count) = summary->groups[i];
    }
    return families;
}

void families_free(struct families *families)
{
    for (size_t i = 0; i < families->count; i++)
        free(families->items[i].groups);
    free(families->items);
}

static uint64_t followers_of(enum flag_id id)
{
    if (id == FLAG_PCPUS)
        return mask_of(FLAG_CPU_LIST);
    if (id == FLAG_NEIGHBOUR)
        return mask_of(FLAG_NEIGHBOURS);
    if (id == FLAG_NEIGHBOURS)
        return mask_of(FLAG_NEIGHBOUR);
    return id == FLAG_QUOTA ? mask_of(FLAG_GROUPS) : 0;
}

/* Records do not say whether the ratio or the vCPUs were given, so the better fit is taken. */
struct families families_along(const struct summary *summary, enum flag_id id,
                               struct variation *variation)
{
    uint64_t own = mask_of(id) | followers_of(id);
    uint64_t by_vms = mask_of(FLAG_VMS) | mask_of(FLAG_NEIGHBOURS);
    struct variation other = *variation;

    variation->settings = own | mask_of(FLAG_VCPUS);
    other.settings = own | (id == FLAG_RATIO ? by_vms : mask_of(FLAG_RATIO));

    struct families first = families_of(summary, *variation);
    struct families second = families_of(summary, other);

    if (first.count <= second.count) {
        families_free(&second);
        return first;
    }
    families_free(&first);
    *variation = other;
    return second;
}

char *family_name(const struct summary *summary, const struct family *family,
                  struct variation variation)
{
    const struct group *group = family->groups[0];
    const struct platform *platform = &summary->platforms[group->platform];
    uint64_t shown = platform->settings_shown;

    if (variation.settings & mask_of(FLAG_RATIO))
        shown |= platform->settings_varying & mask_of(FLAG_VCPUS);

    AUTO_FREE char *series = series_without(group, variation.tunable);
    AUTO_FREE char *settings = group_settings(group, shown & ~variation.settings);

    return formatted("%s%s%s", series, *settings ? ", " : "", settings);
}
