/* Makes a record of an earlier release read like one of today's. */
#include "harness/records/record.h"

/* A tunable that a lock gains has the old behaviour as its default. */
static void add_new_tunables(json_t *config)
{
    const struct lock_type *lock = lock_named(text_at(config, "lock"));
    json_t *tune = json_at(config, "tune");

    for (size_t i = 0; lock && json_is_object(tune) && i < LOCK_TUNABLES; i++)
        if (lock->tunables[i].name && !json_object_get(tune, lock->tunables[i].name))
            json_put(tune, lock->tunables[i].name, json_string(lock->tunables[i].preset));
}

void record_upgrade(json_t *record)
{
    json_t *config = json_at(record, "config");
    const char *field = flags[FLAG_EXIT_REASONS].field;
    bool was_traced = json_is_object(json_at(record, "exits.by_reason"));

    if (!json_object_get(config, field) && !json_is_true(json_at(config, "native")))
        json_put(config, field, json_string(was_traced ? "on" : "off"));
    if (!json_object_get(config, flags[FLAG_GROUPS].field))
        json_put(config, flags[FLAG_GROUPS].field, json_string(flags[FLAG_GROUPS].preset));
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        bool is_number = flags[id].kind == KIND_COUNT || flags[id].kind == KIND_TIME;

        if (flags[id].older_records_lack_it && is_number &&
            !json_object_get(config, flags[id].field))
            json_put_count(config, flags[id].field, 0);
    }
    add_new_tunables(config);
}
