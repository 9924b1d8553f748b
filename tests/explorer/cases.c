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
    bool has_ticks, varies_tunables, is_for_linux;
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
    {"crowd", {"AaAa", "AaAa", "AaAa", "AaAa", "AaAa", "AaAa"}, UINT16_MAX - 3},
    {"deep", {"ABCDEedcba", "NAa", "NAa"}, 0, .preemptions = 1, .is_for_linux = true},
};

/* In the cases that are explored at random, each of these meets each of the others. */
static const unsigned node_layouts[] = {0x2a, 0x38, 0x04, 0};
enum { LAYOUTS = 4, CLOCKS = 3, MIXES = LAYOUTS * CLOCKS * 2 * 2 };

struct setup setup_for(const struct lock_type *type)
{
    struct setup setup = {.type = type,
                          .spin_count = 1,
                          .tau_count = 1,
                          .on_node_1 = node_layouts[0],
                          .expects_fifo = type->fifo};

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
    VARIANT_FIRST_MIX,
    VARIANTS = VARIANT_FIRST_MIX + MIXES,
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

/* Linux's waiter looks at the one ahead only after a whole period, and that one must halt sooner.
 */
static bool spin_whole_period(struct setup *setup)
{
    setup->long_spin_count = setup->type->spin_period;
    return setup->type->uses_spin && setup->type->spin_period;
}

/* False for the mix that is the preset, and for those that the lock cannot have. */
static bool apply_mix(struct setup *setup, unsigned mix)
{
    setup->on_node_1 = node_layouts[mix % LAYOUTS];
    setup->clock = mix / LAYOUTS % CLOCKS;
    setup->others_seem_preempted = mix / LAYOUTS / CLOCKS % 2;
    return mix < MIXES / 2 ? mix != 0 : spin_whole_period(setup);
}

/* What a lock must ask for, or the case is no different from another. */
static unsigned varied_in(const struct setup *setup)
{
    return (setup->others_seem_preempted ? ASKED_IF_PREEMPTED : 0) |
           (setup->on_node_1 != node_layouts[0] ? ASKED_FOR_NODE : 0) |
           (setup->clock != CLOCK_STEADY ? ASKED_FOR_CLOCK : 0);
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
        return spin_whole_period(setup);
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
    if (scenario->is_for_linux && !type->source_hash)
        return false;
    if (variant >= VARIANT_FIRST_MIX)
        return !scenario->preemptions && apply_mix(setup, variant - VARIANT_FIRST_MIX);
    if (variant != VARIANT_PRESET && !scenario->varies_tunables)
        return false;
    return apply_variant(setup, variant);
}

static void explore_case(const struct setup *setup, unsigned index, struct verdict *verdict,
                         FILE *log)
{
    const struct scenario *scenario = &scenarios[index / VARIANTS];

    verdict->finding = scenario->preemptions
                           ? search_all(setup, scenario->preemptions, scenario->oddities)
                           : search_randomly(setup, index, RANDOM_RUNS);
    if (log && scenario->preemptions)
        fprintf(log, "%-14s %8" PRIu64 " runs: all with up to %u preemptions and %u odd moves\n",
                verdict->case_name, verdict->finding.runs, scenario->preemptions,
                scenario->oddities);
    else if (log)
        fprintf(log, "%-14s %8" PRIu64 " runs at random\n", verdict->case_name,
                verdict->finding.runs);
}

/* A case may lead the lock to ask for something new. Then those that vary it get their turn. */
struct verdict explore_lock(const struct lock_type *type, FILE *log)
{
    bool is_explored[CASES] = {false};
    struct verdict verdict = {0};
    struct setup setup;
    unsigned asked_before;

    sim_asked = 0;
    do {
        asked_before = sim_asked;
        for (unsigned index = 0; index < CASES && !verdict.finding.failure; index++) {
            if (is_explored[index] || !make_case(type, index, &setup, verdict.case_name))
                continue;
            if (varied_in(&setup) & ~sim_asked)
                continue;
            explore_case(&setup, index, &verdict, log);
            is_explored[index] = true;
        }
    } while (sim_asked != asked_before);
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
