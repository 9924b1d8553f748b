/* Every flag, declared once. The table drives parsing, --help, sweeps, records and reports. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum command_bit {
    FOR_RUN = 1 << 0,
    FOR_SWEEP = 1 << 1,
    FOR_REPORT = 1 << 2,
    FOR_COMPARE = 1 << 3,
    FOR_REPRODUCE = 1 << 4,
    FOR_SMOKE = 1 << 5,
    FOR_PROBE = 1 << 6,
    FOR_LIST = 1 << 7,
    FOR_TORTURE = 1 << 8,
};

enum flag_id {
    FLAG_LOCK,
    FLAG_WORKLOAD,
    FLAG_PCPUS,
    FLAG_CPU_LIST,
    FLAG_RATIO,
    FLAG_VCPUS,
    FLAG_VMS,
    FLAG_PIN,
    FLAG_DURATION,
    FLAG_WARMUP,
    FLAG_HOLD,
    FLAG_THINK,
    FLAG_SPIN,
    FLAG_TAU,
    FLAG_TUNE,
    FLAG_RING,
    FLAG_WAKE,
    FLAG_PLE,
    FLAG_HALT_POLL,
    FLAG_TICK,
    FLAG_NATIVE,
    FLAG_STALLS,
    FLAG_STALL_THRESHOLD,
    FLAG_SEED,
    FLAG_LABEL,
    FLAG_EXIT_REASONS,
    FLAG_EMULATE,
    FLAG_KERNEL,
    FLAG_MODULES,
    FLAG_KVM_OPTION,
    FLAG_IDLE,
    FLAG_IPI,
    FLAG_NEIGHBOUR,
    FLAG_NEIGHBOURS,
    FLAG_SCHED_FEATURE,
    FLAG_KERNEL_ARG,
    FLAG_GROUPS,
    FLAG_QUOTA,
    FLAG_CPU_MODEL,
    FLAG_INTERVAL,
    CONFIG_FLAGS, /* those above make up a configuration */
    FLAG_TRACE = CONFIG_FLAGS,
    FLAG_SERIES,
    FLAG_CALIBRATION,
    FLAG_EXTRA_LOCKS,
    FLAG_REPEAT,
    FLAG_SETTLE,
    FLAG_BUDGET,
    FLAG_RESUME,
    FLAG_DRY_RUN,
    FLAG_AGAINST,
    FLAG_BASELINE,
    FLAG_LIMIT,
    FLAG_HTML,
    FLAG_FIGURES,
    FLAG_THRESHOLD,
    FLAG_METRIC,
    FLAG_STRICT_GATE,
    FLAG_VERBOSE,
    FLAG_TORTURE_DURATION,
    FLAG_EVENTS,
    FLAG_TORTURE_SEED,
    FLAG_JUNIT,
    FLAG_REQUIRE,
    FLAG_ONLY,
    FLAG_LIST,
    FLAG_STRICT,
    FLAG_ALLOW,
    FLAG_RUN_FORMAT,
    FLAG_SUMMARY_FORMAT,
    FLAG_LIST_FORMAT,
    FLAG_SMOKE_FORMAT,
    FLAG_OUTPUT,
    FLAG_HELP,
    FLAG_COUNT,
};

/* In struct config they are a bool, two uint64_t, a struct spins, an enum and a pointer. */
enum flag_kind { KIND_SWITCH, KIND_COUNT, KIND_TIME, KIND_SPINS, KIND_CHOICE, KIND_TEXT };

/* What it means for two runs to differ in a flag. */
enum flag_role {
    ROLE_NONE,    /* they are still repeats of each other */
    ROLE_SERIES,  /* they are rivals, which a report sets side by side */
    ROLE_SETTING, /* they are rows of one table */
    ROLE_HOST,    /* they get a table each, and compare may pair them */
    ROLE_METHOD,  /* they get a table each, and compare never pairs them */
};

struct flag {
    const char *name;
    const char *value_name; /* for --help */
    unsigned commands;
    enum flag_kind kind;
    const char *preset; /* the default */
    const char *help;
    const char *field; /* its key in a record's "config" */
    size_t offset;     /* its place in struct config, or 0 */
    uint64_t min, max;
    const char *const *choices;
    const char *implied; /* the value when it is given bare; any other then needs an "=" */
    char letter;
    bool takes_no_list; /* a sweep takes no list for it */
    bool adds_words;    /* it may be repeated, and its values are joined with spaces */
    enum flag_role role;
    unsigned rank; /* of a setting: rows sort by the lowest first */

    /* Older records lack this setting, and are read as if it were 0 or null. */
    bool older_records_lack_it;
};

extern const struct flag flags[FLAG_COUNT];

/* The flags with ROLE_SETTING, by rank. CONFIG_FLAGS ends the list. */
const enum flag_id *flags_by_rank(void);

enum { MAX_TUNES = 16, MAX_AGAINST = 7, MAX_VMS = 64, MAX_LABEL_BYTES = 1024 };

/* Flags as they were written: NULL if absent, "" for a switch. */
struct settings {
    const char *text[FLAG_COUNT];
    const char *tunes[MAX_TUNES];
    size_t tune_count;
    const char *against[MAX_AGAINST];
    size_t against_count;
    uint32_t simulated_pcpus; /* what the model offers in place of this host's CPUs, or 0 */
};

/* The text, or else the default. */
static inline const char *setting(const struct settings *settings, enum flag_id id)
{
    return settings->text[id] ? settings->text[id] : flags[id].preset;
}

struct error;

/* Parses a count, a time or a choice. The error names the flag. */
bool setting_number(const struct settings *settings, enum flag_id id, uint64_t *number,
                    struct error *error);
