/* From flags as they were written to a configuration. */
#include "guest/workload.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <inttypes.h>
#include <string.h>

enum { DEFAULT_PCPUS = 8 };

const char *lock_names(const void *context, size_t index)
{
    (void)context;
    return lock_at(index) ? lock_at(index)->name : NULL;
}

const char *workload_names(const void *context, size_t index)
{
    (void)context;
    return workload_at(index) ? workload_at(index)->name : NULL;
}

const char *tunable_names(const void *context, size_t index)
{
    const struct lock_type *type = context;

    return index < LOCK_TUNABLES ? type->tunables[index].name : NULL;
}

bool tunable_parse(const struct tunable *tunable, const char *text, struct spins *value,
                   struct error *error)
{
    static const char *const switches[] = {"off", "on", "0", "1", "false", "true", NULL};

    *value = (struct spins){SPINS_COUNT, 0};
    if (tunable->kind == TUNE_COUNT)
        return parse_count(text, 0, UINT16_MAX, &value->amount, error);
    if (tunable->kind == TUNE_TIME)
        return parse_time(text, 0, SECOND_NS, &value->amount, error);
    if (tunable->kind == TUNE_SPINS)
        return parse_spins(text, value, error);
    if (!find_name(text, "value", name_in_array, switches, &value->amount, error))
        return false;
    value->amount %= 2;
    return true;
}

struct word tunable_word(const struct tunable *tunable, struct spins value)
{
    if (tunable->kind == TUNE_COUNT)
        return word("%" PRIu64, value.amount);
    if (tunable->kind == TUNE_SWITCH)
        return word(value.amount ? "on" : "off");
    return tunable->kind == TUNE_TIME ? time_word(value.amount) : spins_word(value);
}

static bool parse_tunes(struct config *config, const struct settings *settings, struct error *error)
{
    const struct lock_type *type = lock_at(config->lock);
    const char *texts[LOCK_TUNABLES] = {0};

    for (size_t i = 0, index; i < settings->tune_count; i++) {
        const char *tune = settings->tunes[i], *equals = strchr(tune, '=');

        if (!equals)
            return FAIL(error, ERROR_USAGE, "--tune: '%.80s' is not NAME=VALUE", tune);
        if (!find_name(word("%.*s", (int)(equals - tune), tune).text, "tunable", tunable_names,
                       type, &index, error))
            return FAIL_IN(error, "--tune, for %s", type->name);
        if (texts[index])
            return FAIL(error, ERROR_USAGE, "--tune: %s is given twice",
                        type->tunables[index].name);
        texts[index] = equals + 1;
    }
    for (size_t i = 0; tunable_names(type, i); i++) {
        const struct tunable *tunable = &type->tunables[i];

        if (!tunable_parse(tunable, texts[i] ? texts[i] : tunable->preset, &config->tune[i], error))
            return FAIL_IN(error, "--tune %s", tunable->name);
    }
    return true;
}

static bool parse_tabled(struct config *config, const struct settings *settings,
                         struct error *error)
{
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        void *member = (uint8_t *)config + flags[id].offset;

        if (!flags[id].offset || !setting(settings, id))
            continue;
        if (flags[id].kind == KIND_SWITCH)
            *(uint64_t *)member = true;
        else if (flags[id].kind != KIND_SPINS && !setting_number(settings, id, member, error))
            return false;
        else if (flags[id].kind == KIND_SPINS && !parse_spins(setting(settings, id), member, error))
            return FAIL_IN(error, "--%s", flags[id].name);
    }
    return true;
}

static bool choose_cpus(struct config *config, const char *list, struct error *error)
{
    cpu_set_t allowed = cpus_allowed(), usable;
    uint64_t available = (uint64_t)CPU_COUNT(&allowed);
    AUTO_FREE char *allowed_text = cpus_text(&allowed);

    if (list) {
        if (!cpus_parse(list, &config->cpus, error))
            return FAIL_IN(error, "--cpu-list");
        CPU_AND(&usable, &allowed, &config->cpus);
        if (!CPU_EQUAL(&usable, &config->cpus))
            return FAIL(error, ERROR_USAGE,
                        "--cpu-list: '%.80s' goes beyond the CPUs that this "
                        "process may use, which are %s",
                        list, allowed_text);
    } else if (config->pcpus > available) {
        return FAIL(error, ERROR_USAGE, "--pcpus: this process may use only %" PRIu64 " (CPUs %s)",
                    available, allowed_text);
    } else {
        config->cpus = cpus_first(config->pcpus ? (uint32_t)config->pcpus : DEFAULT_PCPUS);
    }
    config->pcpus = (uint64_t)CPU_COUNT(&config->cpus);
    return config->pcpus || FAIL(error, ERROR_HOST,
                                 "cannot read this process's CPUs; hosts with "
                                 "more than %d are not supported",
                                 CPU_SETSIZE);
}

static bool vcpus_from_ratio(struct config *config, const char *text, struct error *error)
{
    struct fraction ratio;

    if (!parse_ratio(text, &ratio, error))
        return FAIL_IN(error, "--ratio");

    unsigned __int128 over = (unsigned __int128)ratio.over * config->pcpus;
    unsigned __int128 under = (unsigned __int128)ratio.under * config->vms;

    if (over / under > MAX_VCPUS / config->vms)
        return FAIL(error, ERROR_USAGE, "--ratio: %.80s gives more than the limit of %d vCPUs",
                    text, MAX_VCPUS);
    config->vcpus = (uint64_t)(over / under);
    if (over % under == 0)
        return true;

    uint64_t below = config->vcpus ? config->vcpus : 1;

    return FAIL(error, ERROR_USAGE,
                "--ratio: %.80s gives no whole number of vCPUs for %" PRIu64 " VM%s on %" PRIu64
                " pCPU%s; the nearest that do are %s and %s",
                text, config->vms, config->vms > 1 ? "s" : "", config->pcpus,
                config->pcpus > 1 ? "s" : "",
                ratio_word((struct fraction){below * config->vms, config->pcpus}).text,
                ratio_word((struct fraction){(below + 1) * config->vms, config->pcpus}).text);
}

static bool choose_vcpus(struct config *config, const struct settings *settings,
                         struct error *error)
{
    if (!config->vcpus && settings->text[FLAG_VMS] && !settings->text[FLAG_RATIO])
        config->vcpus = config->pcpus;
    if (!config->vcpus && !vcpus_from_ratio(config, setting(settings, FLAG_RATIO), error))
        return false;
    return config->vcpus * config->vms <= MAX_VCPUS ||
           FAIL(error, ERROR_USAGE,
                "--vms: %" PRIu64 " VMs of %" PRIu64 " vCPUs are more than the "
                "limit of %d in all",
                config->vms, config->vcpus, MAX_VCPUS);
}

static bool copy_label(struct config *config, const char *label, struct error *error)
{
    json_auto_t *as_json = json_string(label);

    if (!as_json || strlen(label) > MAX_LABEL_BYTES)
        return FAIL(error, ERROR_USAGE, "--label: it must be UTF-8 text of at most %d bytes",
                    MAX_LABEL_BYTES);
    memcpy(config->label, label, strlen(label) + 1);
    return true;
}

static bool check_contradictions(const struct config *config, const struct settings *settings,
                                 struct error *error)
{
    const char *const *given = settings->text;
    const struct {
        bool applies;
        const char *text;
    } contradictions[] = {
        {given[FLAG_PCPUS] && given[FLAG_CPU_LIST],
         "--pcpus and --cpu-list both choose the CPUs; give one"},
        {given[FLAG_RATIO] && given[FLAG_VCPUS],
         "--ratio and --vcpus both set the vCPUs; give one"},
        {config->native && config->ring, "--ring needs a VM, and --native has none"},
        {config->native && config->wake, "--wake needs a VM, and --native has none"},
        {config->native && config->ple, "--ple needs a VM, and --native has none"},
        {config->native && given[FLAG_HALT_POLL], "--halt-poll needs a VM, and --native has none"},
        {given[FLAG_STALL_THRESHOLD] && !config->stalls, "--stall-threshold needs --stalls"},
    };

    for (size_t i = 0; i < COUNT_OF(contradictions); i++)
        if (contradictions[i].applies)
            return FAIL(error, ERROR_USAGE, "%s", contradictions[i].text);
    return true;
}

bool config_parse(struct config *config, const struct settings *settings, struct error *error)
{
    *config = (struct config){.halt_poll_ns = HALT_POLL_OF_HOST,
                              .stalls = settings->text[FLAG_TRACE] != NULL};
    if (!find_name(setting(settings, FLAG_LOCK), "lock", lock_names, NULL, &config->lock, error))
        return FAIL_IN(error, "--lock");
    if (!find_name(setting(settings, FLAG_WORKLOAD), "workload", workload_names, NULL,
                   &config->workload, error))
        return FAIL_IN(error, "--workload");
    return parse_tabled(config, settings, error) && parse_tunes(config, settings, error) &&
           check_contradictions(config, settings, error) &&
           choose_cpus(config, settings->text[FLAG_CPU_LIST], error) &&
           choose_vcpus(config, settings, error) &&
           copy_label(config, settings->text[FLAG_LABEL] ? settings->text[FLAG_LABEL] : "", error);
}
