/* Tells which runs are of the same combination: within a sweep, and in the file that it resumes. */
#include "harness/base/memory.h"
#include "harness/records/reader.h"
#include "harness/records/seen.h"
#include "harness/sweep/sweep.h"

#include <string.h>
#include <unistd.h>

bool builds_differ(const char *one, const char *other)
{
    return *one && *other && strcmp(one, other) != 0;
}

char *sweep_identity(const json_t *record)
{
    AUTO_FREE char *platform = record_platform_key(record);
    json_auto_t *values = json_array();

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        json_t *value = json_object_get(json_at(record, "config"), flags[id].field);

        json_array_append(values, value ? value : json_null());
    }

    AUTO_FREE char *config = or_exit(json_dumps(values, RECORD_DUMP_FLAGS | JSON_SORT_KEYS));
    AUTO_FREE char *lock = record_lock_name(json_at(record, "config"), FLAG_LOCK);
    AUTO_FREE char *neighbour = record_lock_name(json_at(record, "config"), FLAG_NEIGHBOUR);

    return formatted("%s%s%s\n%s", platform, config, lock, neighbour);
}

/* From identities to positions. It keeps only the first combination of each identity. */
static json_t *index_combinations(struct sweep *sweep, const struct host *host)
{
    json_t *index = json_object();
    size_t kept = 0;

    for (size_t i = 0; i < sweep->count; i++) {
        json_auto_t *record = record_begin(&sweep->combinations[i].config, host);
        AUTO_FREE char *key = sweep_identity(record);

        if (!json_object_get(index, key)) {
            json_put_count(index, key, kept);
            sweep->combinations[kept++] = sweep->combinations[i];
        }
    }
    sweep->count = kept;
    return index;
}

bool sweep_bind(struct sweep *sweep, const struct host *host, struct error *error)
{
    for (size_t i = 0; i < sweep->count; i++)
        if (!config_bind(&sweep->combinations[i].config, host, error))
            return false;
    json_decref(index_combinations(sweep, host));
    return true;
}

struct resumption {
    struct sweep *sweep;
    struct host *host;
    json_t *index;
    json_t *seen;
    bool is_calibrated;
};

static void resume_from(void *context, json_t *record)
{
    struct resumption *resumption = context;
    AUTO_FREE char *key = sweep_identity(record);
    const json_t *position = json_object_get(resumption->index, key);

    if (!position || record_status(record) == STATUS_INTERRUPTED || record_was_prevented(record))
        return;
    if (builds_differ(text_at(record, "host.kvm_build"), resumption->host->kvm_build.text)) {
        resumption->sweep->other_builds++;
        return;
    }
    if (!seen_add(resumption->seen, record)) {
        resumption->sweep->duplicates++;
        return;
    }
    sweep_count_run(resumption->sweep,
                    &resumption->sweep->combinations[json_integer_value(position)], record);
    if (!resumption->is_calibrated)
        resumption->is_calibrated = calibration_of(record, &resumption->host->calibration);
}

bool sweep_resume(struct sweep *sweep, const char *path, struct host *host, struct error *error)
{
    json_auto_t *index = index_combinations(sweep, host);
    json_auto_t *seen = json_object();
    struct resumption resumption = {sweep, host, index, seen, false};
    struct reader reader = {.consume = resume_from, .context = &resumption};

    if (access(path, F_OK) < 0)
        return true;
    return reader_read_path(&reader, path, error);
}
