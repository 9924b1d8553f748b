/* Reads a setting from a record's config. */
#include "harness/report/values.h"

#include "harness/base/memory.h"

#include <string.h>

bool tunable_is_preset(const char *lock, const char *workload, const char *name, const char *value)
{
    struct config job = {.lock = lock_named(lock)};
    struct error ignored;
    size_t index;

    if (!find_name(workload, "", workload_names, NULL, &index, &ignored))
        index = 0;
    job.workload = workload_at(index);
    for (size_t i = 0; job.lock && i < TUNABLES; i++)
        if (!strcmp(tunable_names(&job, i), name) && *name)
            return !strcmp(config_tunable(&job, i)->preset, value);
    return false;
}

/* Only the tunables that differ from their defaults tell one series from another. */
static char *tune_text(const json_t *config)
{
    char *text = copy_text("");
    const char *name;
    json_t *value;

    json_object_foreach (json_at(config, "tune"), name, value) {
        AUTO_FREE char *shown = json_shown(value);

        if (!tunable_is_preset(text_at(config, "lock"), text_at(config, "workload"), name, shown) &&
            strlen(text) < MAX_LABEL_BYTES) {
            AUTO_FREE char *before = text;

            text = formatted("%s%s%s=%s", before, *before ? " " : "", name, shown);
        }
    }
    return text;
}

char *value_text(const json_t *config, enum flag_id id)
{
    const json_t *json = json_object_get(config, flags[id].field);
    double number = json_is_number(json) ? json_number_value(json) : NAN;

    if (id == FLAG_TUNE)
        return tune_text(config);
    if (id == FLAG_LABEL && !json_is_string(json))
        return copy_text("");
    if (id == FLAG_NEIGHBOUR)
        return json_is_string(json) ? record_lock_name(config, id) : copy_text("none");
    if (flags[id].kind == KIND_TIME && number >= 0 && number <= (double)MAX_EXACT)
        return copy_text(time_text((uint64_t)number).text);
    return json_shown(json);
}

double value_number(const json_t *config, enum flag_id id)
{
    const char *field = flags[id].field;
    struct spins spins;
    struct error ignored;

    if (flags[id].kind == KIND_SPINS && parse_spins(text_at(config, field), &spins, &ignored))
        return (double)spins.unit * 1e15 + (double)spins.amount;
    return number_at(config, field);
}
