/* From flags as they were written to a configuration. */
#include "harness/base/clock.h"
#include "harness/base/json.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <regex.h>
#include <string.h>

static bool matches(const char *word, const char *pattern)
{
    regex_t expression;

    if (regcomp(&expression, pattern, REG_EXTENDED | REG_NOSUB) != 0)
        return false;

    bool is_match = regexec(&expression, word, 0, NULL, 0) == 0;

    regfree(&expression);
    return is_match;
}

const char *lock_names(const void *context, size_t index)
{
    (void)context;
    return lock_at(index) ? lock_at(index)->name : NULL;
}

bool check_lock_is_built(const char *name, struct error *error)
{
    const char *variable = *name == 'b' ? "LINUX_BASE" : "LINUX";

    if (lock_named(name) || !matches(name, "^(linux|base)-(pv-)?qspinlock$"))
        return true;
    return FAIL(error, ERROR_USAGE,
                "%s comes from a Linux source tree, and this build has none for it; build with "
                "make %s=TREE",
                name, variable);
}

const char *workload_names(const void *context, size_t index)
{
    (void)context;
    return workload_at(index) ? workload_at(index)->name : NULL;
}

const struct tunable *config_tunable(const struct config *config, size_t index)
{
    const struct tunable *tunable = index < LOCK_TUNABLES
                                        ? &config->lock->tunables[index]
                                        : &config->workload->tunables[index - LOCK_TUNABLES];

    return tunable->name ? tunable : NULL;
}

const char *tunable_names(const void *config, size_t index)
{
    if (index == TUNABLES)
        return NULL;
    return config_tunable(config, index) ? config_tunable(config, index)->name : "";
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
    const char *texts[TUNABLES] = {0};

    for (size_t i = 0; i < settings->tune_count; i++) {
        const char *tune = settings->tunes[i];
        const char *equals = strchr(tune, '=');
        size_t index;

        if (!equals)
            return FAIL(error, ERROR_USAGE, "--tune: '%.80s' is not NAME=VALUE", tune);

        struct short_text name = short_text("%.*s", (int)(equals - tune), tune);

        if (!find_name(name.text, "tunable", tunable_names, config, &index, error))
            return FAIL_IN(error, "--tune, for %s", config->lock->name);
        if (texts[index])
            return FAIL(error, ERROR_USAGE, "--tune: %s is given twice",
                        tunable_names(config, index));
        texts[index] = equals + 1;
    }
    for (size_t i = 0; i < TUNABLES; i++) {
        const struct tunable *tunable = config_tunable(config, i);

        if (!tunable)
            continue;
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

static bool choose_quota(struct config *config, const struct settings *settings,
                         struct error *error)
{
    if (!parse_quota(setting(settings, FLAG_QUOTA), &config->quota_percent, error))
        return FAIL_IN(error, "--quota");
    if (config->quota_percent > 0 && !settings->text[FLAG_GROUPS])
        config->groups = GROUPS_VM;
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

/* Each is a POSIX expression for one word. Anything else could end a word or start another. */
static const struct {
    enum flag_id id;
    const char *pattern, *form;
} word_forms[] = {
    {FLAG_KVM_OPTION, "^[A-Za-z0-9_-]+=[A-Za-z0-9_,.+-]+$", "NAME=VALUE, such as ple_gap=0"},
    {FLAG_SCHED_FEATURE, "^[A-Za-z0-9_]+$", "a feature's name, such as NO_PICK_BUDDY"},
    {FLAG_KERNEL_ARG, "^[A-Za-z0-9_][!#-~]*$",
     "a parameter in ASCII without quotes, such as preempt=full"},
};

static bool check_words(const struct settings *settings, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(word_forms); i++) {
        const char *words = settings->text[word_forms[i].id];
        AUTO_FREE char *copy = words ? copy_text(words) : NULL;
        char *rest = copy;

        for (const char *word; (word = strsep(&rest, " "));)
            if (!matches(word, word_forms[i].pattern))
                return FAIL(error, ERROR_USAGE, "--%s: '%.80s' is not %s",
                            flags[word_forms[i].id].name, word, word_forms[i].form);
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
        {given[FLAG_EMULATE] && !config->emulate, "--emulate= needs amd, intel or amd-ple"},
        {config->cpu_model && !emulator_is_bochs(config->emulate),
         "--cpu-model needs Bochs: --emulate=intel or --emulate=amd-ple"},
        {config->cpu_model && !matches(config->cpu_model, "^[a-z0-9_]+$"),
         "--cpu-model takes one of the names that bochs --help cpu lists"},
        {config->kernel && !config->emulate, "--kernel needs --emulate"},
        {config->kernel && !*config->kernel, "--kernel: the path is empty"},
        {config->modules && !config->emulate, "--modules needs --emulate"},
        {config->kvm_options && !config->emulate, "--kvm-option needs --emulate"},
        {config->sched_features && !config->emulate, "--sched-feature needs --emulate"},
        {config->kernel_args && !config->emulate, "--kernel-arg needs --emulate"},
        {config->neighbours && !given[FLAG_NEIGHBOUR],
         "--neighbours needs --neighbour, with a lock or busy"},
        {config->quota_percent > 0 && config->groups == GROUPS_NONE,
         "--quota needs a group to cap, and --groups none has none"},
        {given[FLAG_STALL_THRESHOLD] && !config->stalls, "--stall-threshold needs --stalls"},
    };

    for (size_t i = 0; i < COUNT_OF(contradictions); i++)
        if (contradictions[i].applies)
            return FAIL(error, ERROR_USAGE, "%s", contradictions[i].text);
    return true;
}

bool config_parse_job(struct config *config, const struct settings *settings, struct error *error)
{
    size_t lock, workload;

    if (!check_lock_is_built(setting(settings, FLAG_LOCK), error))
        return FAIL_IN(error, "--lock");
    if (!find_name(setting(settings, FLAG_LOCK), "lock", lock_names, NULL, &lock, error))
        return FAIL_IN(error, "--lock");
    if (!find_name(setting(settings, FLAG_WORKLOAD), "workload", workload_names, NULL, &workload,
                   error))
        return FAIL_IN(error, "--workload");
    *config = (struct config){.lock = lock_at(lock), .workload = workload_at(workload)};
    return true;
}

bool config_parse(struct config *config, const struct settings *settings, struct error *error)
{
    const char *label = settings->text[FLAG_LABEL];

    if (!config_parse_job(config, settings, error))
        return false;
    config->halt_poll_ns = HALT_POLL_OF_HOST;
    config->stalls = settings->text[FLAG_TRACE] != NULL;
    config->interval_ns = settings->text[FLAG_SERIES] ? 100 * MS_NS : 0;
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        void *member = (uint8_t *)config + flags[id].offset;

        if (flags[id].offset && setting(settings, id) && !parse_member(member, settings, id, error))
            return false;
    }
    if (!parse_tunes(config, settings, error))
        return false;
    if (!choose_quota(config, settings, error))
        return false;
    if (!check_contradictions(config, settings, error))
        return false;
    if (!check_words(settings, error))
        return false;
    /* The kernel itself passes these on only to a KVM that is built in. */
    if (config->kernel_args && matches(config->kernel_args, "(^| )kvm([-_](amd|intel))?\\."))
        return FAIL(error, ERROR_USAGE, "--kernel-arg: give KVM's parameters with --kvm-option");
    if (!config_choose_topology(config, settings, error))
        return false;
    return copy_label(config, label ? label : "", error);
}

struct config config_default(uint64_t pcpus)
{
    cpu_set_t cpus = cpus_first(cpus_allowed(), pcpus);
    struct short_text count = short_text("%d", CPU_COUNT(&cpus));
    struct config config = {0};
    struct error ignored;

    config_parse(&config, &(struct settings){.text[FLAG_PCPUS] = count.text}, &ignored);
    return config;
}

void config_set_job(struct config *config, const struct lock_type *lock,
                    const struct workload *workload)
{
    struct error ignored;

    config->lock = lock;
    config->workload = workload;
    memset(config->tune, 0, sizeof config->tune);
    parse_tunes(config, &(struct settings){0}, &ignored);
}

void config_set_lock(struct config *config, const struct lock_type *lock)
{
    struct config before = *config;

    config_set_job(config, lock, before.workload);
    for (size_t i = LOCK_TUNABLES; i < TUNABLES; i++)
        config->tune[i] = before.tune[i];
}
