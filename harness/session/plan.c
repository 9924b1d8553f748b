/* Turns a configuration's times into counts, by the host's calibration. */
#include "harness/session/plan.h"

#include "guest/builtin.h"
#include "guest/program.h"
#include "harness/base/clock.h"

#include <math.h>
#include <string.h>

enum { LOG_BYTES = 256 << 20 }; /* for all vCPUs together; only the part in use is resident */

#define LONGEST_GRACE_NS (100 * MS_NS)

static uint64_t turns_of(uint64_t ns, double turn_ns)
{
    return (uint64_t)llround((double)ns / turn_ns);
}

static uint64_t spin_count_of(struct spins spins, const struct calibration *calibration)
{
    if (spins.unit == SPINS_TIME)
        return turns_of(spins.amount, calibration->pause_ns);
    return spins.unit == SPINS_COUNT ? spins.amount : SPIN_FOREVER;
}

/*
 * Linux counts its spins down, and looks at the waiter ahead at each multiple of its period. Its
 * own threshold is such a multiple, so it looks at once. Any other count would delay that look.
 */
static uint64_t threshold_of(const struct config *config, const struct calibration *calibration)
{
    uint64_t count = spin_count_of(config->spin, calibration);
    uint64_t period = config->lock->spin_period;

    if (config->spin.unit != SPINS_TIME || !config->lock->uses_spin || !period ||
        count < period / 2)
        return count;
    return (count + period / 2) / period * period;
}

struct job job_of(const struct config *config, const struct host *host)
{
    bool interpreted = config->ring == RING_0 && host->interprets_ring0;
    const struct calibration *calibration = interpreted ? &host->ring0 : &host->calibration;
    double cycle_ns = 1 / host->tsc_per_ns;
    struct job job = {
        .vcpus = (uint32_t)config->vcpus,
        .seed = config->seed,
        .hold_count = turns_of(config->hold_ns, calibration->work_ns),
        .think_count = turns_of(config->think_ns, calibration->work_ns),
        .spin_count = threshold_of(config, calibration),
        .tau_count = spin_count_of(config->tau, calibration),
        .idle_ns = config->idle_ns,
        .idle_cycles = turns_of(config->idle_ns, cycle_ns),
        .has_timer = config->wake == WAKE_KVM,
        .yields_are_directed = config->wake == WAKE_KVM,
        .sends_pv_ipis = config->ipi == IPI_PV,
        .is_under_qemu = !strcmp(host->hypervisor, HYPERVISOR_QEMU),
        .is_under_bochs_amd = host_is_under_bochs(host) && host->kvm.is_amd,
        .tick_ns = config->tick_hz ? (uint32_t)(SECOND_NS / config->tick_hz) : 0,
        .stall_cycles = turns_of(config->stall_threshold_ns, cycle_ns),
        .tsc_khz = turns_of(MS_NS, cycle_ns),
    };

    snprintf(job.lock, sizeof job.lock, "%s", config->lock->name);
    snprintf(job.workload, sizeof job.workload, "%s", config->workload->name);
    if (config->stalls)
        job.log_capacity =
            (uint32_t)(LOG_BYTES / sizeof(struct span) / (config->vms * config->vcpus));
    for (size_t i = 0; i < TUNABLES; i++) {
        if (config_tunable(config, i) && config_tunable(config, i)->kind == TUNE_TIME)
            job.tune[i] = turns_of(config->tune[i].amount, cycle_ns);
        else
            job.tune[i] = spin_count_of(config->tune[i], calibration);
    }
    return job;
}

/* The measured VMs' job under another lock, or else their amount of work and nothing more. */
static struct job neighbour_job(const struct config *config, const struct host *host)
{
    struct config other = *config;

    other.stalls = false;
    if (config->neighbour) {
        config_set_lock(&other, config->neighbour);
    } else {
        config_set_job(&other, &lock_tas, &workload_counter);
        other.idle_ns = 0;
        other.tick_hz = 0;
    }

    struct job job = job_of(&other, host);

    job.only_computes = !config->neighbour;
    return job;
}

struct plan plan_of(const struct config *config, const struct host *host)
{
    bool has_ple = !config->native && !host_lacks_ple(host, 0);
    bool may_have_ple = has_ple || host_hides_ple(host) || host->is_denied_ple;
    bool sets_poll = config->halt_poll_ns != HALT_POLL_OF_HOST;
    struct plan plan = {
        .vms = (uint32_t)(config->vms + config->neighbours),
        .neighbours = (uint32_t)config->neighbours,
        .native = config->native,
        .vm = {.ring = config->ring == RING_3 ? 3 : 0,
               .kvm_wake = config->wake == WAKE_KVM,
               .kicks_by_msi = host->kicks_by_msi,
               .disable_pause_exits = may_have_ple && config->ple == CHOICE_OFF,
               .set_halt_poll = sets_poll,
               .halt_poll_ns = sets_poll ? config->halt_poll_ns : 0},
        .cpus = config->cpus,
        .pin = config->pin,
        .groups = config->groups,
        .quota = config->quota_percent / 100,
        .warmup_ns = config->warmup_ns,
        .duration_ns = config->duration_ns,
        .interval_ns = config->interval_ns,
        .grace_ns = earlier(config->duration_ns / 4, LONGEST_GRACE_NS),
        .traces_exits = config->exit_reasons == CHOICE_ON,
        .counts_pause_exits = config->exit_reasons == CHOICE_ON && has_ple,
    };

    for (uint32_t vm = 0; vm < plan.vms; vm++)
        plan.jobs[vm] = vm < config->vms ? job_of(config, host) : neighbour_job(config, host);
    return plan;
}

void plan_set_program(struct plan *plan, const struct program *program, uint64_t argument,
                      uint64_t limit_ns)
{
    for (uint32_t vm = 0; vm < plan->vms; vm++) {
        memcpy(plan->jobs[vm].program, program->name, PROGRAM_NAME_BYTES);
        plan->jobs[vm].program_bytes = program->data_bytes;
        plan->jobs[vm].argument = argument;
    }
    plan->warmup_ns = 0;
    plan->duration_ns = limit_ns;
    plan->grace_ns = 0;
}
