/* Each scenario, with each variant of a lock's settings, is one case. */
#include "tests/explorer/cases.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { RANDOM_RUNS = 1500 };

/* A case with no preemption bound is explored at random. */
static const struct scenario {
    const char *name;
    const char *programs[SIM_CPUS];
    uint16_t first_ticket;
    unsigned preemptions, oddities;
    bool has_ticks, varies_tunables;
} scenarios[] = {
    {"two", {"AaAa", "AaAa"}, UINT16_MAX - 1, .preemptions = 3, .oddities = 2},
    {"three",
     {"Aa", "Aa", "Aa"},
     UINT16_MAX,
     .preemptions = 2,
     .oddities = 1,
     .varies_tunables = true},
    {"three-again", {"AaAa", "Aa", "Aa"}, 0, .preemptions = 2},
    {"trylock", {"Aa", "TT", "Aa"}, UINT16_MAX, .preemptions = 2, .oddities = 1},
    {"nested", {"ABab", "ABba", "Bb"}, UINT16_MAX, .preemptions = 2},
    {"ticks", {"Aa", "Aa", "H"}, UINT16_MAX, .preemptions = 2, .oddities = 1, .has_ticks = true},
    {"four",
     {"AaAaAa", "AaTAa", "AaAa", "TAaAa"},
     UINT16_MAX - 3,
     .has_ticks = true,
     .varies_tunables = true},
    {"six",
     {"AaAa", "ABabAa", "BbAa", "ABbaT", "AaBb", "TAa"},
     UINT16_MAX - 3,
     .varies_tunables = true},
};

struct setup setup_for(const struct lock_type *type)
{
    struct setup setup = {
        .type = type, .spin_count = 1, .tau_count = 1, .expects_fifo = type->fifo};

    for (size_t i = 0; i < LOCK_TUNABLES && type->tunables[i].name; i++) {
        const struct tunable *tunable = &type->tunables[i];

        if (tunable->kind == TUNE_SWITCH)
            setup.tune[i] = !strcmp(tunable->preset, "on");
        else
            setup.tune[i] = tunable->kind == TUNE_COUNT ? strtoull(tunable->preset, NULL, 10) : 1;
    }
    return setup;
}

/* A case's name ends in its variant. Those with no name here each flip a set of switches. */
enum { VARIANT_PRESET, VARIANT_TAU_0, VARIANT_TAU_FOREVER };
enum {
    VARIANT_WHOLE_PERIOD = VARIANT_TAU_FOREVER + (1 << LOCK_TUNABLES),
    VARIANT_COUNTS_ON,
    VARIANT_PREEMPTED,
    VARIANTS,
    CASES = VARIANTS * sizeof scenarios / sizeof *scenarios
};

/* False if the set has a tunable that is no switch of this lock. */
static bool flip_switches(struct setup *setup, unsigned set)
{
    for (unsigned i = 0; i < LOCK_TUNABLES; i++) {
        const struct tunable *tunable = &setup->type->tunables[i];

        if (!(set & 1U << i))
            continue;
        if (!tunable->name || tunable->kind != TUNE_SWITCH)
            return false;
        setup->tune[i] = !setup->tune[i];
    }
    return true;
}

/* A count that is 0 by default turns something off. False if the lock has none. */
static bool turn_counts_on(struct setup *setup)
{
    bool has_any = false;

    for (size_t i = 0; i < LOCK_TUNABLES; i++) {
        const struct tunable *tunable = &setup->type->tunables[i];

        if (tunable->name && tunable->kind == TUNE_COUNT && !setup->tune[i]) {
            setup->tune[i] = 2;
            has_any = true;
        }
    }
    return has_any;
}

/* False if the lock has no such variant. */
static bool apply_variant(struct setup *setup, unsigned variant)
{
    switch (variant) {
    case VARIANT_PRESET:
        return true;
    case VARIANT_TAU_0:
        setup->tau_count = 0;
        return setup->type->uses_tau;
    case VARIANT_TAU_FOREVER:
        setup->tau_count = SPIN_FOREVER;
        setup->expects_fifo = true;
        return setup->type->uses_tau;
    case VARIANT_WHOLE_PERIOD:
        /* Linux's waiter looks at the one ahead only then, and that one must halt sooner. */
        setup->long_spin_count = setup->type->spin_period;
        return setup->type->uses_spin && setup->type->spin_period;
    case VARIANT_COUNTS_ON:
        return turn_counts_on(setup);
    case VARIANT_PREEMPTED:
        setup->others_seem_preempted = true;
        return true;
    default:
        return flip_switches(setup, variant - VARIANT_TAU_FOREVER);
    }
}

static bool make_case(const struct lock_type *type, unsigned index, struct setup *setup,
                      char name[CASE_NAME_BYTES])
{
    const struct scenario *scenario = &scenarios[index / VARIANTS];
    unsigned variant = index % VARIANTS;

    *setup = setup_for(type);
    memcpy(setup->programs, scenario->programs, sizeof setup->programs);
    setup->first_ticket = scenario->first_ticket;
    setup->has_ticks = scenario->has_ticks;
    snprintf(name, CASE_NAME_BYTES, "%s.%u", scenario->name, variant);
    if (variant != VARIANT_PRESET && !scenario->varies_tunables)
        return false;
    return apply_variant(setup, variant);
}

struct verdict explore_lock(const struct lock_type *type, FILE *log)
{
    uint64_t checks_before = sim_preemption_checks;
    struct verdict verdict = {0};
    struct setup setup;

    for (unsigned index = 0; index < CASES && !verdict.finding.failure; index++) {
        const struct scenario *scenario = &scenarios[index / VARIANTS];

        if (!make_case(type, index, &setup, verdict.case_name))
            continue;
        if (setup.others_seem_preempted && sim_preemption_checks == checks_before)
            continue; /* the lock never asks */
        verdict.finding = scenario->preemptions
                              ? search_all(&setup, scenario->preemptions, scenario->oddities)
                              : search_randomly(&setup, index, RANDOM_RUNS);
        if (log && scenario->preemptions)
            fprintf(
                log, "%-14s %8" PRIu64 " runs: all with up to %u preemptions and %u odd moves\n",
                verdict.case_name, verdict.finding.runs, scenario->preemptions, scenario->oddities);
        else if (log)
            fprintf(log, "%-14s %8" PRIu64 " runs at random\n", verdict.case_name,
                    verdict.finding.runs);
    }
    return verdict;
}

const char *replay_case(const struct lock_type *type, const char *case_name, const char *schedule,
                        FILE *trace)
{
    struct setup setup;
    char name[CASE_NAME_BYTES];

    for (unsigned index = 0; index < CASES; index++)
        if (make_case(type, index, &setup, name) && !strcmp(name, case_name))
            return replay(&setup, schedule, trace);
    return "there is no such case";
}
