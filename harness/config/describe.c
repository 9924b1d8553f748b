/* A configuration as a record holds it, and as a command that repeats it. */
#include "guest/workload.h"
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <inttypes.h>

static const void *member_of(const struct config *config, enum flag_id id)
{
    return (const uint8_t *)config + flags[id].offset;
}

/* False for a setting that means nothing in this configuration, or that was left to the host. */
static bool is_set(const struct config *config, enum flag_id id)
{
    if (id == FLAG_RING || id == FLAG_WAKE || id == FLAG_PLE)
        return !config->native;
    if (id == FLAG_HALT_POLL)
        return config->halt_poll_ns != HALT_POLL_OF_HOST;
    return id != FLAG_STALL_THRESHOLD || config->stalls;
}

static struct word tabled_word(const struct config *config, enum flag_id id)
{
    const uint64_t *number = member_of(config, id);

    if (flags[id].kind == KIND_SPINS)
        return spins_word(*(const struct spins *)member_of(config, id));
    if (flags[id].kind == KIND_CHOICE)
        return word("%s", flags[id].choices[*number]);
    return flags[id].kind == KIND_TIME ? time_word(*number) : word("%" PRIu64, *number);
}

static json_t *tune_json(const struct config *config)
{
    const struct lock_type *type = lock_at(config->lock);
    json_t *tune = json_object();

    for (size_t i = 0; tunable_names(type, i); i++)
        PUT(tune, type->tunables[i].name,
            json_string(tunable_word(&type->tunables[i], config->tune[i]).text));
    return tune;
}

static json_t *value_json(const struct config *config, enum flag_id id)
{
    AUTO_FREE char *cpu_list = id == FLAG_CPU_LIST ? cpus_text(&config->cpus) : NULL;
    const uint64_t *number = member_of(config, id);

    switch (id) {
    case FLAG_LOCK:
        return json_string(lock_at(config->lock)->name);
    case FLAG_WORKLOAD:
        return json_string(workload_at(config->workload)->name);
    case FLAG_CPU_LIST:
        return json_string(cpu_list);
    case FLAG_RATIO:
        return config->vms * config->vcpus % config->pcpus
                   ? json_real((double)(config->vms * config->vcpus) / (double)config->pcpus)
                   : json_integer((json_int_t)(config->vms * config->vcpus / config->pcpus));
    case FLAG_TUNE:
        return tune_json(config);
    case FLAG_RING:
        return json_integer(config->ring == RING_3 ? 3 : 0);
    case FLAG_LABEL:
        return json_string(config->label);
    default:
        if (flags[id].kind == KIND_SWITCH)
            return json_boolean(*number);
        if (flags[id].kind == KIND_COUNT || flags[id].kind == KIND_TIME)
            return json_integer((json_int_t)*number);
        return json_string(tabled_word(config, id).text);
    }
}

static json_t *spin_count_json(uint64_t count)
{
    return count == SPIN_FOREVER ? json_string("inf") : json_integer((json_int_t)count);
}

json_t *config_json(const struct config *config, const struct host *host)
{
    struct job job = config_plan(config, host).job;
    json_t *json = json_object();

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        PUT(json, flags[id].field, is_set(config, id) ? value_json(config, id) : json_null());
    PUT_COUNT(json, "hold_count", job.hold_count);
    PUT_COUNT(json, "think_count", job.think_count);
    PUT(json, "spin_count", spin_count_json(job.spin_count));
    PUT(json, "tau_count", spin_count_json(job.tau_count));
    return json;
}

static void put_flag(FILE *out, const struct config *config, enum flag_id id)
{
    json_auto_t *value = value_json(config, id);
    const char *name;
    json_t *tunable;

    if (id == FLAG_TUNE) {
        json_object_foreach (value, name, tunable)
            fprintf(out, " --tune %s=%s", name, json_string_value(tunable));
    } else if (json_is_true(value)) {
        fprintf(out, " --%s", flags[id].name);
    } else if (json_is_integer(value) || json_string_length(value)) {
        fprintf(out, " --%s ", flags[id].name);
        put_shell(out,
                  json_is_string(value) ? json_string_value(value) : tabled_word(config, id).text);
    }
}

char *config_command(const struct config *config)
{
    char *command;
    size_t length;
    FILE *out = must(open_memstream(&command, &length));

    fputs("spinvisor run", out);
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (id != FLAG_PCPUS && id != FLAG_RATIO && is_set(config, id)) /* the others imply these */
            put_flag(out, config, id);
    fclose(out);
    return command;
}
