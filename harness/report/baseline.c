/* Gives each group the group that it is compared with. */
#include "harness/report/baseline.h"

#include "harness/base/memory.h"
#include "harness/report/families.h"
#include "harness/report/values.h"

#include <string.h>
#include <strings.h>

#define DEFAULT "default" /* of a tunable */

struct baseline baseline_parse(const char *text)
{
    const char *equals = strchr(text, '=');

    if (!equals)
        return (struct baseline){FLAG_LOCK, {"lock"}, text};

    struct baseline baseline = {FLAG_TUNE, short_text("%.*s", (int)(equals - text), text),
                                equals + 1};

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if ((flags[id].role == ROLE_SETTING || id == FLAG_LOCK) &&
            !strcasecmp(flags[id].name, baseline.name.text))
            baseline.flag = id;
    return baseline;
}

/* However it is written: 0.2ms is 200us, and 2:1 is 2. */
static bool is_value(const struct value *value, enum flag_id id, const char *text)
{
    struct error ignored;
    struct fraction ratio;
    struct spins spins;
    uint64_t ns;
    double percent;

    if (flags[id].kind == KIND_TIME && parse_time(text, 0, MAX_EXACT, &ns, &ignored))
        return !strcmp(value->text, time_text(ns).text);
    if (flags[id].kind == KIND_SPINS && parse_spins(text, &spins, &ignored))
        return !strcmp(value->text, spins_text(spins).text);
    if (id == FLAG_RATIO && parse_ratio(text, &ratio, &ignored))
        return fabs(value->number - (double)ratio.over / (double)ratio.under) < 1e-6;
    if (id == FLAG_QUOTA && parse_quota(text, &percent, &ignored))
        return percent > 0 ? fabs(value->number - percent) < 1e-6 : isnan(value->number);
    return !strcasecmp(value->text, text);
}

static const char *value_in(const char *word)
{
    return strchr(word, '=') ? strchr(word, '=') + 1 : DEFAULT;
}

static bool is_baseline(const struct group *group, const struct baseline *baseline)
{
    if (baseline->flag != FLAG_TUNE)
        return is_value(group->values[baseline->flag], baseline->flag, baseline->value);

    struct short_text word = group_tunable(group, baseline->name.text);
    struct short_text value = short_text("%s", baseline->value);
    struct error ignored;
    struct spins spins;

    if (parse_spins(baseline->value, &spins, &ignored))
        value = spins_text(spins);
    if (*word.text)
        return !strcasecmp(value_in(word.text), value.text);
    return !strcmp(value.text, DEFAULT) ||
           tunable_is_preset(group->values[FLAG_LOCK]->text, group->values[FLAG_WORKLOAD]->text,
                             baseline->name.text, value.text);
}

/* Says whether any group has the value. */
static bool compare_by(struct summary *summary, const struct baseline *baseline)
{
    struct variation variation = {.tunable =
                                      baseline->flag == FLAG_TUNE ? baseline->name.text : NULL};
    AUTO_FAMILIES struct families families = families_along(summary, baseline->flag, &variation);
    const struct group *found = NULL;

    for (const struct family *family = families.items; family < families.items + families.count;
         family++) {
        const struct group *base = NULL;

        for (size_t i = family->count; i--;)
            if (is_baseline(family->groups[i], baseline))
                found = base = family->groups[i];
        for (size_t i = 0; i < family->count; i++)
            family->groups[i]->baseline = base;
    }
    if (!found)
        return false;
    summary->compared = baseline->flag;
    summary->compared_name = baseline->name;
    summary->compared_value =
        short_text("%s", variation.tunable ? baseline->value : found->values[baseline->flag]->text);
    return true;
}

static bool has_one_lock(const struct summary *summary)
{
    for (size_t i = 1; i < summary->group_count; i++) {
        const struct group *one = summary->groups[0], *other = summary->groups[i];

        if (one->values[FLAG_LOCK] != other->values[FLAG_LOCK] || one->source != other->source)
            return false;
    }
    return true;
}

/* The first that varies. Its baseline is the first group's value, and the default sorts first. */
static bool choose_tunable(struct summary *summary)
{
    for (size_t i = 0; i < summary->group_count; i++) {
        AUTO_FREE char *words = copy_text(summary->groups[i]->values[FLAG_TUNE]->text);
        char *rest = words;

        for (char *value; (value = strsep(&rest, " "));) {
            const char *name = strsep(&value, "=");
            struct short_text first = group_tunable(summary->groups[0], name);
            const char *base = value_in(first.text);

            if (value && strcmp(value, base) != 0)
                return compare_by(summary,
                                  &(struct baseline){FLAG_TUNE, short_text("%s", name), base});
        }
    }
    return false;
}

/* Those that say how big the VMs are, or what they do, are not the host's to choose. */
static void choose_setting(struct summary *summary)
{
    static const enum flag_id candidates[] = {
        FLAG_HALT_POLL,  FLAG_PLE,   FLAG_PIN,  FLAG_QUOTA, FLAG_GROUPS,
        FLAG_IPI,        FLAG_SPIN,  FLAG_TAU,  FLAG_TICK,  FLAG_NEIGHBOUR,
        FLAG_NEIGHBOURS, FLAG_LABEL, FLAG_IDLE, FLAG_HOLD,  FLAG_THINK};

    for (size_t i = 0; i < COUNT_OF(candidates); i++) {
        for (const struct platform *platform = summary->platforms;
             platform < summary->platforms + summary->platform_count; platform++) {
            enum flag_id id = candidates[i];
            struct baseline first = {id, short_text("%s", flags[id].name),
                                     summary->groups[platform->first_group]->values[id]->text};

            if (platform->settings_shown & mask_of(id) && compare_by(summary, &first))
                return;
        }
    }
}

static const char *locks_in(const void *context, size_t index)
{
    const struct summary *summary = context;

    for (size_t i = 0; index < summary->group_count && i < index && i < 64; i++)
        if (summary->groups[i]->values[FLAG_LOCK] == summary->groups[index]->values[FLAG_LOCK])
            return "";
    return index < summary->group_count ? summary->groups[index]->values[FLAG_LOCK]->text : NULL;
}

/* Scripts count on CSV's and JSON's speed-up being over a lock, unless they have said otherwise. */
bool baseline_apply(struct summary *summary, const char *text, enum format format,
                    struct error *error)
{
    struct baseline baseline = baseline_parse(text ? text : flags[FLAG_LOCK].preset);
    size_t index;

    summary_sort(summary, baseline.flag == FLAG_LOCK ? baseline.value : NULL);
    if (!text && format != FORMAT_CSV && format != FORMAT_JSON && has_one_lock(summary) &&
        !choose_tunable(summary))
        choose_setting(summary);
    if (!text)
        return true;
    if (baseline.flag == FLAG_LOCK)
        return find_name(baseline.value, "lock", locks_in, summary, &index, error) ||
               FAIL_IN(error, "--baseline, among these records");
    if (compare_by(summary, &baseline))
        return true;
    return FAIL(error, ERROR_USAGE, "--baseline: no record has a %s '%s' that is '%.80s'",
                baseline.flag == FLAG_TUNE ? "setting or tunable" : "setting", baseline.name.text,
                baseline.value);
}
