/* The three machines that the model knows, and changes to them. */
#include "harness/model/costs.h"

#include "harness/base/clock.h"
#include "harness/base/memory.h"
#include "harness/base/names.h"
#include "harness/base/table.h"
#include "harness/base/units.h"

#include <inttypes.h>
#include <string.h>

struct costs costs;

static const char *const machines[] = {"hardware", "software", "threads", NULL};
static size_t machine;

static const struct parameter {
    const char *name;
    uint64_t *value;
    uint64_t presets[3], least;
    bool is_time;
    const char *meaning;
} parameters[] = {
    {"pause", &costs.pause, {4, 27, 18}, 1, true, "an iteration of a spin loop"},
    {"atomic", &costs.atomic, {8, 8, 6}, 0, true, "an atomic on a line that is at hand"},
    {"clock", &costs.clock, {13, 13, 11}, 1, true, "reading the TSC"},
    {"near", &costs.near, {41, 45, 113}, 1, true, "moving a cache line within a socket"},
    {"far", &costs.far, {120, 45, 113}, 1, true, "moving one between sockets"},
    {"socket", &costs.socket, {10, 10, 10}, 1, false, "pCPUs in a socket"},
    {"exit",
     &costs.exit,
     {1000, 25000, 1100},
     0,
     true,
     "the round trip of a hypercall or PLE exit"},
    {"halt", &costs.halt, {1000, 44000, 1100}, 0, true, "that of a halt"},
    {"kick", &costs.kick, {1000, 8000, 4800}, 0, true, "what waking a sleeper adds to a kick"},
    {"wake", &costs.wake, {5000, 15000, 8700}, 0, true, "from then until an idle pCPU runs it"},
    {"switch", &costs.context_switch, {2000, 10000, 600}, 0, true, "from one vCPU to another"},
    {"slice", &costs.slice, {3000000, 1400000, 1400000}, 1000, true, "the scheduler's time slice"},
    {"tick", &costs.tick, {1000000, 4000000, 4000000}, 100000, true, "between its ticks"},
    {"tick-cost", &costs.tick_cost, {2000, 25000, 17000}, 0, true, "of each"},
    {"hrtick", &costs.hrtick, {0, 0, 0}, 0, false, "1 if a timer ends a slice, and not a tick"},
    {"forfeit", &costs.forfeit, {0, 1, 1}, 0, false, "1 if a yield forfeits the rest of the slice"},
    {"noise-every",
     &costs.noise_every,
     {100000000, 100000000, 1000000},
     100000,
     true,
     "other work comes"},
    {"noise", &costs.noise, {100000, 100000, 17000}, 0, true, "and takes a pCPU for this long"},
    {"kvm", &costs.kvm, {1, 0, 0}, 0, false, "1 if there is a kvm wake path"},
    {"halt-poll", &costs.halt_poll, {200000, 0, 0}, 0, true, "the most that KVM polls"},
    {"ple-window", &costs.ple_window, {1600, 0, 0}, 0, true, "at first; 0 for no PLE"},
    {"skip", &costs.skip, {1, 1, 1}, 0, false, "0 steps through every spin, as a check"},
};

static const char *parameter_names(const void *context, size_t index)
{
    (void)context;
    return index < COUNT_OF(parameters) ? parameters[index].name : NULL;
}

static struct short_text shown(const struct parameter *parameter, uint64_t value)
{
    return parameter->is_time ? time_text(value) : short_text("%" PRIu64, value);
}

bool costs_choose(const char *name, struct error *error)
{
    if (!find_name(name, "machine", name_in_array, machines, &machine, error))
        return FAIL_IN(error, "--machine");
    for (size_t i = 0; i < COUNT_OF(parameters); i++)
        *parameters[i].value = parameters[i].presets[machine];
    return true;
}

bool costs_set(const char *assignment, struct error *error)
{
    size_t length = strcspn(assignment, "=");
    const char *text = assignment + length + (assignment[length] == '=');
    struct short_text name = short_text("%.*s", (int)length, assignment);
    size_t index;

    if (!find_name(name.text, "parameter", parameter_names, NULL, &index, error))
        return FAIL_IN(error, "--set");

    const struct parameter *one = &parameters[index];
    bool ok = one->is_time ? parse_time(text, one->least, SECOND_NS, one->value, error)
                           : parse_count(text, one->least, UINT16_MAX, one->value, error);

    return ok || FAIL_IN(error, "--set %s", one->name);
}

char *costs_flags(void)
{
    char *text;
    size_t length;
    FILE *out = or_exit(open_memstream(&text, &length));

    fprintf(out, "--machine %s", machines[machine]);
    for (const struct parameter *one = parameters; one < parameters + COUNT_OF(parameters); one++)
        if (*one->value != one->presets[machine])
            fprintf(out, " --set %s=%s", one->name, shown(one, *one->value).text);
    fclose(out);
    return text;
}

void costs_print(void)
{
    struct table table = table_with("--set|>hardware|>software|>threads|");

    for (const struct parameter *one = parameters; one < parameters + COUNT_OF(parameters); one++)
        table_cells(&table, one->name, shown(one, one->presets[0]).text,
                    shown(one, one->presets[1]).text, shown(one, one->presets[2]).text,
                    one->meaning, NULL);
    table_print(&table, FORMAT_TABLE, stdout);
}
