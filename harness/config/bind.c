/* From a configuration to what this host will run. */
#include "harness/config/config.h"

#include <inttypes.h>

enum { LOG_BYTES = 256 << 20 }; /* for all vCPUs together; only the part in use is resident */

static uint32_t ring_of(const struct config *config)
{
    return config->ring == RING_3 ? 3 : 0;
}

bool config_bind(struct config *config, const struct host *host, struct error *error)
{
    if (config->native)
        return !config->tick_hz ||
               FAIL(error, ERROR_HOST, "--tick needs the kvm wake path, and --native has no VM");
    if (config->vcpus > host->kvm.max_vcpus)
        return FAIL(error, ERROR_USAGE,
                    "--vcpus or --ratio: %" PRIu64 " vCPUs in a VM are more than "
                    "this host's limit of %u",
                    config->vcpus, host->kvm.max_vcpus);
    if (config->ring == RING_AUTO)
        config->ring = host->interprets_ring0 ? RING_3 : RING_0;
    if (config->wake == WAKE_AUTO)
        config->wake = host->has_kvm_wake ? WAKE_KVM : WAKE_VMM;

    const char *no_ple = host_lacks_ple(host, ring_of(config));

    if (config->ple == PLE_AUTO)
        config->ple = no_ple ? PLE_OFF : PLE_ON;
    if (config->ple == PLE_ON && no_ple)
        return FAIL(error, ERROR_HOST, "--ple on: no pause-loop exiting, because %s", no_ple);
    if ((config->wake == WAKE_KVM || config->tick_hz) && !host->has_kvm_wake)
        return FAIL(error, ERROR_HOST, "%s: this host has no kvm wake path, because %s",
                    config->tick_hz ? "--tick" : "--wake kvm", host->no_kvm_wake.text);
    if (config->tick_hz && config->wake != WAKE_KVM)
        return FAIL(error, ERROR_HOST, "--tick needs the kvm wake path's LAPIC; drop --wake vmm");
    if (config->wake == WAKE_KVM && config->halt_poll_ns != HALT_POLL_OF_HOST &&
        !host->kvm.has_halt_poll)
        return FAIL(error, ERROR_HOST, "--halt-poll needs KVM_CAP_HALT_POLL, from Linux 5.8");
    if (config->wake == WAKE_VMM && config->halt_poll_ns == HALT_POLL_OF_HOST)
        config->halt_poll_ns = 0; /* the host's setting concerns only halts that KVM serves */
    return true;
}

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

static struct job job_of(const struct config *config, const struct host *host)
{
    bool interpreted = config->ring == RING_0 && host->interprets_ring0;
    const struct calibration *calibration = interpreted ? &host->ring0 : &host->calibration;
    struct job job = {
        .lock = (uint32_t)config->lock,
        .workload = (uint32_t)config->workload,
        .vcpus = (uint32_t)config->vcpus,
        .seed = config->seed,
        .hold_count = turns_of(config->hold_ns, calibration->work_ns),
        .think_count = turns_of(config->think_ns, calibration->work_ns),
        .spin_count = spin_count_of(config->spin, calibration),
        .tau_count = spin_count_of(config->tau, calibration),
        .tick_ns = config->tick_hz ? (uint32_t)(SECOND_NS / config->tick_hz) : 0,
        .stall_cycles = turns_of(config->stall_threshold_ns, 1 / host->tsc_per_ns),
    };

    if (config->stalls)
        job.log_capacity =
            (uint32_t)(LOG_BYTES / sizeof(struct span) / (config->vms * config->vcpus));
    for (size_t i = 0; i < LOCK_TUNABLES; i++)
        job.tune[i] = lock_at(config->lock)->tunables[i].kind == TUNE_TIME
                          ? turns_of(config->tune[i].amount, 1 / host->tsc_per_ns)
                          : spin_count_of(config->tune[i], calibration);
    return job;
}

struct plan config_plan(const struct config *config, const struct host *host)
{
    bool on_hardware = !config->native && !host->interprets_ring0;
    bool has_ple = on_hardware && !host_lacks_ple(host, 0);
    bool sets_poll = config->halt_poll_ns != HALT_POLL_OF_HOST;
    uint64_t grace_ns = config->duration_ns / 4;

    return (struct plan){
        .job = job_of(config, host),
        .vms = (uint32_t)config->vms,
        .native = config->native,
        .vm = {.ring = ring_of(config),
               .kvm_wake = config->wake == WAKE_KVM,
               .disable_pause_exits = has_ple && config->ple == PLE_OFF,
               .set_halt_poll = sets_poll,
               .halt_poll_ns = sets_poll ? config->halt_poll_ns : 0},
        .cpus = config->cpus,
        .pin = (enum pin)config->pin,
        .warmup_ns = config->warmup_ns,
        .duration_ns = config->duration_ns,
        .grace_ns = grace_ns < 100 * MS_NS ? grace_ns : 100 * MS_NS,
        .traces_exits = on_hardware,
        .counts_pause_exits = has_ple,
    };
}
