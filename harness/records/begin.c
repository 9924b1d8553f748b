/* The part of a record that is known before its run: the configuration and the host. */
#include "harness/base/memory.h"
#include "harness/base/version.h"
#include "harness/host/cpus.h"
#include "harness/records/record.h"

static json_t *tune_json(const struct config *config)
{
    json_t *tune = json_object();

    for (size_t i = 0; i < TUNABLES; i++)
        if (config_tunable(config, i))
            json_put(tune, tunable_names(config, i), json_string(tunable_text(config, i).text));
    return tune;
}

static json_t *setting_json(const struct config *config, enum flag_id id)
{
    const void *member = (const uint8_t *)config + flags[id].offset;

    if (!config_has(config, id))
        return json_null();
    if (id == FLAG_RATIO)
        return json_whole_or_real((double)config_all_vcpus(config) / (double)config->pcpus);
    if (id == FLAG_QUOTA)
        return json_whole_or_real(config->quota_percent);
    if (id == FLAG_TUNE)
        return tune_json(config);
    if (id == FLAG_RING)
        return json_integer(config->ring == RING_3 ? 3 : 0);
    if (flags[id].kind == KIND_SWITCH)
        return json_boolean(*(const bool *)member);
    if (flags[id].kind == KIND_COUNT || flags[id].kind == KIND_TIME)
        return json_integer(*(const json_int_t *)member);

    AUTO_FREE char *text = config_text(config, id);

    return json_text(text);
}

static json_t *spin_count_json(uint64_t count)
{
    return count == SPIN_FOREVER ? json_string("inf") : json_integer((json_int_t)count);
}

static void put_source(json_t *json, const char *key, const struct lock_type *lock)
{
    if (lock && lock->source_hash)
        json_put(json, key,
                 json_pack("{ss ss}", "version", lock->source_version, "hash", lock->source_hash));
}

char *record_source(const json_t *config, const char *key)
{
    const json_t *source = json_object_get(config, key);

    if (!json_is_object(source))
        return copy_text("");
    return formatted("%s %s", text_at(source, "version"), text_at(source, "hash"));
}

char *record_lock_name(const json_t *config, enum flag_id id)
{
    AUTO_FREE char *source = record_source(config, short_text("%s_source", flags[id].field).text);
    const char *name = text_at(config, flags[id].field);

    return *source ? formatted("%s (%s)", name, source) : copy_text(name);
}

static json_t *config_json(const struct config *config, const struct host *host)
{
    struct job job = job_of(config, host);
    json_t *json = json_object();

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        json_put(json, flags[id].field, setting_json(config, id));
    json_put_count(json, "hold_count", job.hold_count);
    json_put_count(json, "think_count", job.think_count);
    json_put(json, "spin_count", spin_count_json(job.spin_count));
    json_put(json, "tau_count", spin_count_json(job.tau_count));
    put_source(json, "lock_source", config->lock);
    put_source(json, "neighbour_source", config->neighbours ? config->neighbour : NULL);
    return json;
}

static json_t *parameter_json(int64_t value)
{
    return value < 0 ? json_null() : json_integer(value);
}

static json_t *switch_json(int64_t value)
{
    return value < 0 ? json_null() : json_boolean(value);
}

static json_t *known_text_json(struct short_text known)
{
    return *known.text ? json_text(known.text) : json_null();
}

static json_t *scheduler_json(const struct scheduler *scheduler)
{
    const char *sched_ext = scheduler->has_sched_ext ? scheduler->sched_ext : "none";
    json_t *json = json_object();

    json_put(json, "slice_ns", parameter_json(scheduler->slice_ns));
    json_put(json, "hrtick", switch_json(scheduler->hrtick));
    json_put(json, "autogroup", switch_json(scheduler->autogroup));
    json_put(json, "sched_ext", scheduler->has_sched_ext < 0 ? json_null() : json_text(sched_ext));
    return json;
}

static json_t *numbers_json(cpu_set_t set)
{
    json_t *numbers = CPU_COUNT(&set) ? json_array() : json_null();

    for (size_t number = 0; number < CPU_SETSIZE; number++)
        if (CPU_ISSET(number, &set))
            json_array_append_new(numbers, json_integer((json_int_t)number));
    return numbers;
}

json_t *record_host(const struct host *host, const cpu_set_t *cpus)
{
    bool knows_ple = host->has_kvm && !host_hides_ple(host);
    json_t *json = json_object();

    json_put(json, "name", json_text(host->names.nodename));
    json_put(json, "kernel", json_text(host->names.release));
    json_put(json, "cpu_model", json_text(host->cpu_model));
    json_put(json, "kvm_backend", host->backend ? json_string(host->backend) : json_null());
    json_put(json, "software_kvm",
             host->has_kvm ? json_boolean(host->interprets_ring0) : json_null());
    json_put(json, "nested", json_boolean(host->is_nested));
    json_put(json, "ple", knows_ple ? json_boolean(!host_lacks_ple(host, 0)) : json_null());
    json_put(json, "ple_gap", parameter_json(host->ple_gap));
    json_put(json, "ple_window", parameter_json(host->ple_window));
    json_put(json, "pause_filter_count", parameter_json(host->pause_filter_count));
    json_put(json, "halt_poll_ns", parameter_json(host->halt_poll_ns));
    json_put(json, "tsc_khz", json_count(host->tsc_per_ns * 1e6));
    json_put(json, "pause_ns", json_measured(host->calibration.pause_ns));
    json_put(json, "work_ns", json_measured(host->calibration.work_ns));
    json_put(json, "cpu_quota", json_measured(host->cpu_quota));
    json_put(json, "pause_filter_thresh", parameter_json(host->pause_filter_thresh));
    json_put(json, "sockets", numbers_json(cpus_sockets(cpus)));
    json_put(json, "numa_nodes", numbers_json(cpus_nodes(cpus)));
    json_put(json, "emulator", host->emulator ? json_text(host->emulator) : json_null());
    json_put(json, "apicv", switch_json(host->apicv));
    json_put(json, "scheduler", scheduler_json(&host->scheduler));
    json_put(json, "emulated_cpu",
             host->emulated_cpu ? json_text(host->emulated_cpu) : json_null());
    json_put(json, "boot_id", known_text_json(host->boot_id));
    json_put(json, "kvm_build", known_text_json(host->kvm_build));
    return json;
}

json_t *record_begin(const struct config *config, const struct host *host)
{
    AUTO_FREE char *command = config_command(config);
    time_t now = time(NULL);
    struct tm utc;
    char stamp[32];

    strftime(stamp, sizeof stamp, "%Y-%m-%dT%H:%M:%SZ", gmtime_r(&now, &utc));

    json_t *record =
        json_pack("{si ss sn ss ss}", "schema", RECORD_SCHEMA, "status", status_names[STATUS_FAULT],
                  "detail", "version", spinvisor_version, "time", stamp);

    json_put(record, "config", config_json(config, host));
    json_put(record, "command", json_text(command));
    json_put(record, "host", record_host(host, &config->cpus));
    json_reserve_keys(
        record,
        "result exits kvm_stats vcpus stalls warnings neighbours control_ns max_is_cut series");
    json_put(record, "warnings", json_array());
    return record;
}
