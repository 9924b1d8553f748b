/* Builds a plan from a configuration. The host's calibration converts times into loop counts. */
#include "harness/session/plan.h"

#include "guest/builtin.h"
#include "guest/program.h"
#include "harness/base/clock.h"

#include <math.h>
#include <string.h>

/* The size of the logs for --stalls, over all vCPUs. Only the part in use is resident. */
enum { LOG_BYTES = 256 << 20 };

#define LONGEST_GRACE_NS (100 * MS_NS)

/* Converts a time into the nearest number of units, such as loop iterations or TSC cycles. */
static uint64_t ns_to_count(uint64_t ns, double unit_ns)
{
    return (uint64_t)llround((double)ns / unit_ns);
}

/*
 * Tunables that are switches or counts are stored as SPINS_COUNT, so this returns them unchanged.
 */
static uint64_t spin_count_of(struct spins spins, const struct calibration *calibration)
{
    if (spins.unit == SPINS_TIME)
        return ns_to_count(spins.amount, calibration->pause_ns);
    return spins.unit == SPINS_COUNT ? spins.amount : SPIN_FOREVER;
}

/*
 * Returns the lock's spin threshold in iterations. A threshold that was given as a time is rounded
 * to a multiple of the lock's spin_period, unless it is less than half a period.
 *
 * The rounding imitates Linux, which counts its spins down and checks the previous waiter whenever
 * the count is a multiple of the period. Linux's own threshold is such a multiple, so the first
 * check comes at once. Any other count would delay that check.
 */
static uint64_t spin_threshold_of(const struct config *config,
                                  const struct calibration *calibration)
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
        .hold_count = ns_to_count(config->hold_ns, calibration->work_ns),
        .think_count = ns_to_count(config->think_ns, calibration->work_ns),
        .spin_count = spin_threshold_of(config, calibration),
        .tau_count = spin_count_of(config->tau, calibration),
        .idle_ns = config->idle_ns,
        .idle_cycles = ns_to_count(config->idle_ns, cycle_ns),
        .has_timer = config->wake == WAKE_KVM,
        .yields_are_directed = config->wake == WAKE_KVM,
        .sends_pv_ipis = config->ipi == IPI_PV,
        .is_under_qemu = !strcmp(host->hypervisor, HYPERVISOR_QEMU),
        .is_under_bochs_amd = host_is_under_bochs(host) && host->kvm.is_amd,
        .tick_ns = config->tick_hz ? (uint32_t)(SECOND_NS / config->tick_hz) : 0,
        .stall_cycles = ns_to_count(config->stall_threshold_ns, cycle_ns),
        .tsc_khz = ns_to_count(MS_NS, cycle_ns),
    };

    snprintf(job.lock, sizeof job.lock, "%s", config->lock->name);
    snprintf(job.workload, sizeof job.workload, "%s", config->workload->name);
    if (config->stalls)
        job.log_capacity =
            (uint32_t)(LOG_BYTES / sizeof(struct span) / (config->vms * config->vcpus));
    for (size_t i = 0; i < TUNABLES; i++) {
        if (config_tunable(config, i) && config_tunable(config, i)->kind == TUNE_TIME)
            job.tune[i] = ns_to_count(config->tune[i].amount, cycle_ns);
        else
            job.tune[i] = spin_count_of(config->tune[i], calibration);
    }
    return job;
}

/*
 * Returns the job of a neighbour VM. If the configuration names a lock for the neighbours, they run
 * the measured VMs' job with that lock. Otherwise they take no lock, and each operation just
 * computes for --hold plus --think.
 */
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
    /*
     * Pass --ple off to KVM whenever PLE may be on: if it works, if KVM's PLE parameters are
     * unreadable, or if an outer hypervisor advertises PLE but delivers no exits.
     */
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
