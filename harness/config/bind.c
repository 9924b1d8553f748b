/* Settles a configuration's open choices by what this host can do. */
#include "harness/config/config.h"

#include <asm/kvm_para.h>
#include <inttypes.h>

bool config_suits_workload(const struct config *config, const struct host *host,
                           struct error *error)
{
    const char *why_not = NULL;

    if (config->native)
        why_not = "--native has no VM";
    else if (host->kvm_wake == SUPPORT_ABSENT)
        why_not = "this host has none";
    else if (config->wake == WAKE_VMM)
        why_not = "--wake vmm has no LAPIC";
    if (config->workload->take_ipi && why_not)
        return FAIL(error, ERROR_HOST, "%s needs the kvm wake path, and %s; try %s",
                    config->workload->name, why_not,
                    host->kvm_wake == SUPPORT_ABSENT ? "--emulate" : "--wake kvm");
    return true;
}

static bool bind_wake(struct config *config, const struct host *host, struct error *error)
{
    bool needs_kvm = config->wake == WAKE_KVM || config->tick_hz || config->workload->take_ipi;

    if (needs_kvm && host->kvm_wake == SUPPORT_ABSENT)
        return FAIL(error, ERROR_HOST,
                    "%s: this host has no kvm wake path, because %s; try --emulate",
                    config->tick_hz ? "--tick" : "--wake kvm", host->no_kvm_wake.text);
    if (config->wake == WAKE_AUTO)
        config->wake = needs_kvm || host->kvm_wake == SUPPORT_WORKS ? WAKE_KVM : WAKE_VMM;
    if (config->tick_hz && config->wake != WAKE_KVM)
        return FAIL(error, ERROR_HOST, "--tick needs the kvm wake path's LAPIC; drop --wake vmm");
    if (config->wake == WAKE_KVM && !host_takes_lapics(host, config->vcpus, error))
        return FAIL_IN(error, "use fewer vCPUs in a VM, or --wake vmm");

    bool has_pv_ipi = host->kvm.pv_features >> KVM_FEATURE_PV_SEND_IPI & 1;
    bool sets_poll = config->halt_poll_ns != HALT_POLL_OF_HOST;

    if (config_has(config, FLAG_IPI) && config->ipi == IPI_PV && !has_pv_ipi)
        return FAIL(error, ERROR_HOST, "--ipi pv: this KVM does not offer KVM_HC_SEND_IPI");
    if (config->wake == WAKE_KVM && sets_poll && !host->kvm.has_halt_poll)
        return FAIL(error, ERROR_HOST, "--halt-poll needs KVM_CAP_HALT_POLL, from Linux 5.8");
    if (config->wake == WAKE_VMM && !sets_poll)
        config->halt_poll_ns = 0; /* the host's setting concerns only halts that KVM serves */
    return true;
}

bool config_bind(struct config *config, const struct host *host, struct error *error)
{
    if (!config_suits_workload(config, host, error))
        return false;
    if (config->groups != GROUPS_NONE && !host->delegation.is_granted)
        return FAIL(error, ERROR_HOST, "%s needs a delegated cgroup, but %s; %s",
                    config->quota_percent > 0 ? "--quota" : "--groups",
                    host->delegation.why_not.text, delegation_remedy());
    if (config->native && config->tick_hz)
        return FAIL(error, ERROR_HOST, "--tick needs the kvm wake path, and --native has no VM");
    if (config->native)
        return true;
    if (config->vcpus > host->kvm.max_vcpus)
        return FAIL(error, ERROR_USAGE,
                    "--vcpus or --ratio: %" PRIu64
                    " vCPUs in a VM are more than this host's limit of %u",
                    config->vcpus, host->kvm.max_vcpus);
    if (config->ring == RING_AUTO)
        config->ring = host->interprets_ring0 ? RING_3 : RING_0;

    const char *no_ple = host_lacks_ple(host, config->ring == RING_3 ? 3 : 0);

    if (config->ple == CHOICE_AUTO)
        config->ple = no_ple ? CHOICE_OFF : CHOICE_ON;
    if (config->ple == CHOICE_ON && no_ple)
        return FAIL(error, ERROR_HOST, "--ple on: %s%s",
                    host_hides_ple(host) ? "" : "no pause-loop exiting, because ", no_ple);
    if (config->exit_reasons == CHOICE_AUTO)
        config->exit_reasons = host->can_trace_exits ? CHOICE_ON : CHOICE_OFF;
    if (config->exit_reasons == CHOICE_ON && !host->can_trace_exits)
        return FAIL(error, ERROR_HOST, "--exit-reasons on: %s", host->no_exit_trace.text);
    return bind_wake(config, host, error);
}
