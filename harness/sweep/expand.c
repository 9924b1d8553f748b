/* From comma lists to the list of their combinations. */
#include "harness/base/memory.h"
#include "harness/sweep/sweep.h"

#include <string.h>
#include <strings.h>

/* One flag, or one tunable, with its values. */
struct axis {
    enum flag_id flag;
    char **values;
    size_t count;
    size_t position;
    bool was_used; /* for a tunable: some lock or workload has it */
};

struct axes {
    struct axis items[CONFIG_FLAGS + MAX_TUNES];
    size_t count;
};

/* Cuts the next value off a list, in place. "\," is a comma within a value. */
static char *next_value(char **list)
{
    char *value = *list;
    char *from = value;
    char *to = value;

    if (!value)
        return NULL;
    for (; *from && *from != ','; from++) {
        from += from[0] == '\\' && from[1] == ',';
        *to++ = *from;
    }
    *list = *from ? from + 1 : NULL;
    *to = '\0';
    return value;
}

static struct short_text tune_name(const char *tune)
{
    return short_text("%.*s", (int)strcspn(tune, "="), tune);
}

static struct axis *axis_for(struct axes *axes, enum flag_id flag, const char *value)
{
    for (size_t i = 0; i < axes->count; i++)
        if (axes->items[i].flag == flag &&
            (flag != FLAG_TUNE ||
             !strcasecmp(tune_name(axes->items[i].values[0]).text, tune_name(value).text)))
            return &axes->items[i];
    if (axes->count == COUNT_OF(axes->items))
        return NULL;
    axes->items[axes->count].flag = flag;
    return &axes->items[axes->count++];
}

/* In "a=1,2,b=3", the 2 is another value of a. */
static bool add_list(struct axes *axes, enum flag_id flag, const char *list, struct error *error)
{
    AUTO_FREE char *copy = copy_text(list);
    struct short_text name = {""};
    char *rest = copy;

    for (const char *value; (value = next_value(&rest));) {
        bool inherits = flag == FLAG_TUNE && *name.text && !strchr(value, '=');
        struct axis *axis = axis_for(axes, flag, inherits ? name.text : value);

        if (!axis)
            return FAIL(error, ERROR_USAGE, "--tune: at most %d tunables can be given", MAX_TUNES);
        *APPEND(axis->values, axis->count) =
            inherits ? formatted("%s=%s", name.text, value) : copy_text(value);
        if (!inherits)
            name = tune_name(value);
    }
    return true;
}

static bool job_has_tunable(const struct settings *settings, const char *tune)
{
    struct config job;
    struct error ignored;
    size_t index;

    if (!config_parse_job(&job, settings, &ignored))
        return false;
    return find_name(tune_name(tune).text, "", tunable_names, &job, &index, &ignored);
}

/* A tunable applies to the locks and workloads that have it, whose axes come before its own. */
static struct settings settings_at(struct axes *axes, struct settings settings)
{
    settings.tune_count = 0;
    for (size_t i = 0; i < axes->count; i++) {
        struct axis *axis = &axes->items[i];
        const char *value = axis->values[axis->position];

        if (axis->flag != FLAG_TUNE) {
            settings.text[axis->flag] = value;
        } else if (job_has_tunable(&settings, value)) {
            settings.tunes[settings.tune_count++] = value;
            axis->was_used = true;
        }
    }
    return settings;
}

static bool advance(struct axes *axes)
{
    for (size_t i = axes->count; i--;) {
        if (++axes->items[i].position < axes->items[i].count)
            return true;
        axes->items[i].position = 0;
    }
    return false;
}

static bool combine(struct sweep *sweep, struct axes *axes, const struct settings *settings,
                    struct error *error)
{
    double total = 1;

    for (size_t i = 0; i < axes->count; i++)
        total *= (double)axes->items[i].count;
    if (total > MAX_COMBINATIONS)
        return FAIL(error, ERROR_USAGE, "the lists make %.0f combinations, and the limit is %d",
                    total, MAX_COMBINATIONS);
    do {
        struct settings one = settings_at(axes, *settings);
        struct combination combination = {.place = sweep->count};

        if (!config_parse(&combination.config, &one, error))
            return false;
        *APPEND(sweep->combinations, sweep->count) = combination;
    } while (advance(axes));
    for (size_t i = 0; i < axes->count; i++)
        if (axes->items[i].flag == FLAG_TUNE && !axes->items[i].was_used)
            return FAIL(error, ERROR_USAGE,
                        "--tune: none of these locks has a tunable '%s', nor do these workloads; "
                        "see spinvisor list",
                        tune_name(axes->items[i].values[0]).text);
    return true;
}

bool sweep_expand(struct sweep *sweep, const struct settings *settings, struct error *error)
{
    struct axes axes = {0};
    bool ok = true;

    for (enum flag_id id = 0; ok && id < CONFIG_FLAGS; id++)
        if (settings->text[id] && !flags[id].takes_no_list && id != FLAG_TUNE)
            ok = add_list(&axes, id, settings->text[id], error);
    for (size_t i = 0; ok && i < settings->tune_count; i++)
        ok = add_list(&axes, FLAG_TUNE, settings->tunes[i], error);
    if (ok)
        ok = combine(sweep, &axes, settings, error);
    for (size_t i = 0; i < axes.count; i++) {
        for (size_t at = 0; at < axes.items[i].count; at++)
            free(axes.items[i].values[at]);
        free(axes.items[i].values);
    }
    return ok;
}
