/* From the flags that size a run to its pCPUs, VMs and vCPUs. */
#include "harness/base/clock.h"
#include "harness/base/memory.h"
#include "harness/config/config.h"
#include "harness/host/cpus.h"

#include <inttypes.h>

enum { DEFAULT_PCPUS = 8, DEFAULT_EMULATED_PCPUS = 2, MAX_EMULATED_PCPUS = 64 };

static cpu_set_t cpus_below(uint64_t count)
{
    cpu_set_t cpus = {0};

    for (size_t cpu = 0; cpu < count; cpu++)
        CPU_SET(cpu, &cpus);
    return cpus;
}

/* Such CPUs are not this host's, so its cores and sockets say nothing of them. */
static bool are_made_up(const struct config *config, const struct settings *settings)
{
    return settings->simulated_pcpus || (config->emulate && !host_emulator());
}

/* An emulated machine is made to measure, so until it has booted any of its CPUs can be had. */
static cpu_set_t cpus_on_offer(const struct config *config, const struct settings *settings)
{
    if (settings->simulated_pcpus)
        return cpus_below(settings->simulated_pcpus);
    if (config->emulate && !host_emulator())
        return cpus_below(emulator_is_bochs(config->emulate) ? 1 : MAX_EMULATED_PCPUS);
    return settings->text[FLAG_CPU_LIST] ? cpus_usable() : cpus_allowed();
}

static bool choose_cpus(struct config *config, const struct settings *settings, struct error *error)
{
    const char *list = settings->text[FLAG_CPU_LIST];
    cpu_set_t offered = cpus_on_offer(config, settings);
    AUTO_FREE char *offered_text = cpus_text(&offered);
    const char *user = config->emulate ? "this emulator" : "this process";
    uint64_t preset = config->emulate ? DEFAULT_EMULATED_PCPUS : DEFAULT_PCPUS;
    uint64_t count = config->pcpus ? config->pcpus : preset;

    if (config->pcpus > (uint64_t)CPU_COUNT(&offered))
        return FAIL(error, ERROR_USAGE, "--pcpus: %s may use only %d (CPUs %s)", user,
                    CPU_COUNT(&offered), offered_text);
    if (!list)
        config->cpus = are_made_up(config, settings)
                           ? cpus_below(earlier(count, (uint64_t)CPU_COUNT(&offered)))
                           : cpus_first(offered, count);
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

enum { NEIGHBOUR_NONE, NEIGHBOUR_BUSY, FIRST_NEIGHBOUR_LOCK };

static const char *neighbour_names(const void *context, size_t index)
{
    if (index < FIRST_NEIGHBOUR_LOCK)
        return index == NEIGHBOUR_BUSY ? "busy" : "none";
    return lock_names(context, index - FIRST_NEIGHBOUR_LOCK);
}

static bool choose_neighbours(struct config *config, const struct settings *settings,
                              struct error *error)
{
    const char *name = settings->text[FLAG_NEIGHBOUR];
    size_t index = NEIGHBOUR_NONE;

    if (name && !check_lock_is_built(name, error))
        return FAIL_IN(error, "--neighbour");
    if (name && !find_name(name, "job", neighbour_names, NULL, &index, error))
        return FAIL_IN(error, "--neighbour");
    if (index == NEIGHBOUR_NONE)
        config->neighbours = 0;
    else if (!settings->text[FLAG_NEIGHBOURS])
        config->neighbours = 1;
    if (index >= FIRST_NEIGHBOUR_LOCK)
        config->neighbour = lock_at(index - FIRST_NEIGHBOUR_LOCK);
    if (config->vms + config->neighbours > MAX_VMS)
        return FAIL(error, ERROR_USAGE, "--vms and --neighbours: together the limit is %d VMs",
                    MAX_VMS);
    return true;
}

static bool vcpus_from_ratio(struct config *config, const char *text, struct error *error)
{
    uint64_t vms = config->vms + config->neighbours;
    struct fraction ratio;

    if (!parse_ratio(text, &ratio, error))
        return FAIL_IN(error, "--ratio");

    unsigned __int128 over = (unsigned __int128)ratio.over * config->pcpus;
    unsigned __int128 under = (unsigned __int128)ratio.under * vms;

    if (over / under > MAX_VCPUS / vms)
        return FAIL(error, ERROR_USAGE, "--ratio: %.80s gives more than the limit of %d vCPUs",
                    text, MAX_VCPUS);
    config->vcpus = (uint64_t)(over / under);
    if (over % under == 0)
        return true;

    uint64_t fewer = config->vcpus ? config->vcpus : 1;
    struct short_text below = ratio_text((struct fraction){fewer * vms, config->pcpus});
    struct short_text above = ratio_text((struct fraction){(fewer + 1) * vms, config->pcpus});

    return FAIL(error, ERROR_USAGE,
                "--ratio: %.80s gives no whole number of vCPUs for %s%s on %s; the nearest that "
                "do are %s and %s",
                text, counted(vms, "VM").text, config->neighbours ? ", neighbours included," : "",
                counted(config->pcpus, "pCPU").text, below.text, above.text);
}

bool config_choose_topology(struct config *config, const struct settings *settings,
                            struct error *error)
{
    if (!choose_cpus(config, settings, error))
        return false;
    if (!choose_neighbours(config, settings, error))
        return false;

    bool counts_vms = settings->text[FLAG_VMS] || settings->text[FLAG_NEIGHBOUR];

    if (!config->vcpus && counts_vms && !settings->text[FLAG_RATIO])
        config->vcpus = config->pcpus;
    if (!config->vcpus && !vcpus_from_ratio(config, setting(settings, FLAG_RATIO), error))
        return false;
    if (config_all_vcpus(config) > MAX_VCPUS)
        return FAIL(error, ERROR_USAGE,
                    "--vms: %" PRIu64 " VMs of %" PRIu64
                    " vCPUs are more than the limit of %d in all",
                    config->vms + config->neighbours, config->vcpus, MAX_VCPUS);
    return true;
}
