/* From flags as they were written to a configuration. */
#include "harness/base/clock.h"
#include "harness/base/json.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <inttypes.h>
#include <string.h>

enum { DEFAULT_PCPUS = 8, DEFAULT_EMULATED_PCPUS = 2, MAX_EMULATED_PCPUS = 64 };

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

static bool tunable_parse(const struct tunable *tunable, const char *text, struct spins *value,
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

static bool parse_tunes(struct config *config, const struct settings *settings, struct error *error)
{
    const struct lock_type *lock = config->lock;
    const char *texts[LOCK_TUNABLES] = {0};

    for (size_t i = 0; i < settings->tune_count; i++) {
        const char *tune = settings->tunes[i];
        const char *equals = strchr(tune, '=');
        size_t index;

        if (!equals)
            return FAIL(error, ERROR_USAGE, "--tune: '%.80s' is not NAME=VALUE", tune);

        struct word name = word("%.*s", (int)(equals - tune), tune);

        if (!find_name(name.text, "tunable", tunable_names, lock, &index, error))
            return FAIL_IN(error, "--tune, for %s", lock->name);
        if (texts[index])
            return FAIL(error, ERROR_USAGE, "--tune: %s is given twice",
                        lock->tunables[index].name);
        texts[index] = equals + 1;
    }
    for (size_t i = 0; tunable_names(lock, i); i++) {
        const struct tunable *tunable = &lock->tunables[i];

        if (!tunable_parse(tunable, texts[i] ? texts[i] : tunable->preset, &config->tune[i], error))
            return FAIL_IN(error, "--tune %s", tunable->name);
    }
    return true;
}

static bool parse_member(void *member, const struct settings *settings, enum flag_id id,
                         struct error *error)
{
    uint64_t choice;

    switch (flags[id].kind) {
    case KIND_SWITCH:
        *(bool *)member = true;
        return true;
    case KIND_TEXT:
        *(const char **)member = setting(settings, id);
        return true;
    case KIND_SPINS:
        if (!parse_spins(setting(settings, id), member, error))
            return FAIL_IN(error, "--%s", flags[id].name);
        return true;
    case KIND_CHOICE:
        if (!setting_number(settings, id, &choice, error))
            return false;
        *(unsigned *)member = (unsigned)choice;
        return true;
    default:
        return setting_number(settings, id, member, error);
    }
}

/* An emulated machine is made to measure, so until it has booted any of its CPUs can be had. */
static cpu_set_t cpus_on_offer(const struct config *config, bool by_number)
{
    size_t count = config->emulate == EMULATOR_INTEL ? 1 : MAX_EMULATED_PCPUS;
    cpu_set_t cpus = {0};

    if (!config->emulate || host_emulator())
        return by_number ? cpus_usable() : cpus_allowed();
    for (size_t cpu = 0; cpu < count; cpu++)
        CPU_SET(cpu, &cpus);
    return cpus;
}

static bool choose_cpus(struct config *config, const char *list, struct error *error)
{
    cpu_set_t offered = cpus_on_offer(config, list != NULL);
    AUTO_FREE char *offered_text = cpus_text(&offered);
    const char *user = config->emulate ? "this emulator" : "this process";
    uint64_t preset = config->emulate ? DEFAULT_EMULATED_PCPUS : DEFAULT_PCPUS;

    if (config->pcpus > (uint64_t)CPU_COUNT(&offered))
        return FAIL(error, ERROR_USAGE, "--pcpus: %s may use only %d (CPUs %s)", user,
                    CPU_COUNT(&offered), offered_text);
    if (!list)
        config->cpus = cpus_first(offered, config->pcpus ? config->pcpus : preset);
    else if (!cpus_parse(list, &config->cpus, error))
        return FAIL_IN(error, "--cpu-list");
    CPU_AND(&offered, &offered, &config->cpus);
    if (!CPU_EQUAL(&offered, &config->cpus))
        return FAIL(error, ERROR_USAGE,
                    "--cpu-list: '%.80s' goes beyond the CPUs that %s may use, which are %s", list,
                    user, offered_text);
    config->pcpus = (uint64_t)CPU_COUNT(&config->cpus);
    if (!config->pcpus)
        return FAIL(error, ERROR_HOST,
                    "cannot read this process's CPUs; hosts with more than %d are not supported",
                    CPU_SETSIZE);
    return true;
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
    if (config->vcpus * config->vms > MAX_VCPUS)
        return FAIL(error, ERROR_USAGE,
                    "--vms: %" PRIu64 " VMs of %" PRIu64
                    " vCPUs are more than the limit of %d in all",
                    config->vms, config->vcpus, MAX_VCPUS);
    return true;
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

/* They go onto a kernel's command line, where anything else could end a word or start another. */
static bool check_kvm_options(const char *options, struct error *error)
{
    AUTO_FREE char *copy = options ? formatted("%s", options) : NULL;
    char *rest = copy;

    for (const char *option; (option = strsep(&rest, " "));) {
        int length = -1;

        sscanf(option, "%*[A-Za-z0-9_-]=%*[A-Za-z0-9_,.+-]%n", &length);
        if (length < 0 || option[length])
            return FAIL(error, ERROR_USAGE,
                        "--kvm-option: '%.80s' is not NAME=VALUE, such as ple_gap=0", option);
    }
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
        {config->native && config->exit_reasons == CHOICE_ON,
         "--exit-reasons needs a VM, and --native has none"},
        {given[FLAG_EMULATE] && !config->emulate, "--emulate= needs amd or intel"},
        {config->kernel && !config->emulate, "--kernel needs --emulate"},
        {config->kernel && !*config->kernel, "--kernel: the path is empty"},
        {config->modules && !config->emulate, "--modules needs --emulate"},
        {config->kvm_options && !config->emulate, "--kvm-option needs --emulate"},
        {given[FLAG_STALL_THRESHOLD] && !config->stalls, "--stall-threshold needs --stalls"},
    };

    for (size_t i = 0; i < COUNT_OF(contradictions); i++)
        if (contradictions[i].applies)
            return FAIL(error, ERROR_USAGE, "%s", contradictions[i].text);
    return true;
}

bool config_parse(struct config *config, const struct settings *settings, struct error *error)
{
    const char *label = settings->text[FLAG_LABEL];
    size_t lock, workload;

    if (!find_name(setting(settings, FLAG_LOCK), "lock", lock_names, NULL, &lock, error))
        return FAIL_IN(error, "--lock");
    if (!find_name(setting(settings, FLAG_WORKLOAD), "workload", workload_names, NULL, &workload,
                   error))
        return FAIL_IN(error, "--workload");
    *config = (struct config){.lock = lock_at(lock),
                              .workload = workload_at(workload),
                              .halt_poll_ns = HALT_POLL_OF_HOST,
                              .stalls = settings->text[FLAG_TRACE] != NULL};
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        void *member = (uint8_t *)config + flags[id].offset;

        if (flags[id].offset && setting(settings, id) && !parse_member(member, settings, id, error))
            return false;
    }
    if (!parse_tunes(config, settings, error))
        return false;
    if (!check_contradictions(config, settings, error))
        return false;
    if (!check_kvm_options(config->kvm_options, error))
        return false;
    if (!choose_cpus(config, settings->text[FLAG_CPU_LIST], error))
        return false;
    if (!choose_vcpus(config, settings, error))
        return false;
    return copy_label(config, label ? label : "", error);
}

struct config config_default(uint64_t pcpus)
{
    cpu_set_t cpus = cpus_first(cpus_allowed(), pcpus);
    struct word count = word("%d", CPU_COUNT(&cpus));
    struct config config = {0};
    struct error ignored;

    config_parse(&config, &(struct settings){.text[FLAG_PCPUS] = count.text}, &ignored);
    return config;
}

void config_set_lock(struct config *config, const struct lock_type *lock)
{
    struct error ignored;

    config->lock = lock;
    memset(config->tune, 0, sizeof config->tune);
    parse_tunes(config, &(struct settings){0}, &ignored);
}
