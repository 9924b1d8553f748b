/* Whatever makes a run's figures doubtful. Reports count them by the text before any colon. */
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "harness/records/record.h"

#include <asm/kvm_para.h>
#include <inttypes.h>
#include <stdarg.h>

/* Less than this of each pCPU may be just the session's own timers and samples. */
#define NOISY_SHARE 0.05
#define NOISY_SECONDS 0.001

__attribute__((format(printf, 2, 3))) static void warn(json_t *record, const char *format, ...)
{
    char text[sizeof(struct error)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    json_array_append_new(json_at(record, "warnings"), json_text(text));
}

static bool is_much(double share, const struct result *result)
{
    return share > NOISY_SHARE && share * result->seconds > NOISY_SECONDS;
}

static bool any_was_moved(const struct session *session)
{
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        if (session->vcpu_threads[i].was_moved)
            return true;
    return false;
}

/* Each of the first three causes also looks like other work, so it is named in place of that. */
static void warn_of_lost_time(json_t *record, const struct session *session)
{
    const struct result *result = &session->result;
    int pcpus = CPU_COUNT(&session->plan.cpus);
    double quota = session->host->cpu_quota;
    bool is_throttled = quota < pcpus || result->was_throttled;
    bool was_moved = any_was_moved(session);
    double stolen = is_much(result->stolen_share, result) ? result->stolen_share : 0;

    if (result->was_suspended)
        warn(record, "the run was suspended: this process was stopped, frozen or paused");
    if (was_moved)
        warn(record, "vCPUs were moved off their pCPUs: something changed their affinity");
    if (is_throttled)
        warn(record, "a cgroup quota of %.3g CPUs throttles the %d pCPUs", quota, pcpus);
    if (result->was_suspended || was_moved || is_throttled)
        return;
    if (stolen > 0)
        warn(record, "the hypervisor under this host was busy: it took %.0f%% of the pCPUs' time",
             100 * stolen);
    if (result->counts[COUNTER_THROTTLED_NS] > 0)
        return; /* --quota asked for that, and it hides any other work */
    if (is_much(result->foreign_share - stolen, result))
        warn(record, "the host was noisy: other work took %.0f%% of the pCPUs' time",
             100 * (result->foreign_share - stolen));
}

static void warn_of_policy(json_t *record, const struct session *session)
{
    static const char *const names[] = {[SCHED_FIFO] = "SCHED_FIFO",
                                        [SCHED_RR] = "SCHED_RR",
                                        [SCHED_BATCH] = "SCHED_BATCH",
                                        [SCHED_IDLE] = "SCHED_IDLE"};
    size_t policy = (size_t)session->vcpu_threads[0].policy;

    if (policy < COUNT_OF(names) && names[policy])
        warn(record, "the vCPUs ran under %s, which changes when they are preempted; see chrt",
             names[policy]);
}

static void warn_of_cpus(json_t *record, const struct session *session)
{
    const cpu_set_t *cpus = &session->plan.cpus;
    cpu_set_t isolated = cpus_isolated();
    cpu_set_t sockets = cpus_sockets(cpus);
    uint16_t order[CPU_SETSIZE];
    int pcpus = CPU_COUNT(cpus);

    if (cpus_mix_core_types(cpus))
        warn(record, "the pCPUs mix core types; choose one kind with --cpu-list");
    if (cpus_in_order(cpus, order) < (uint32_t)pcpus)
        warn(record, "some pCPUs are SMT siblings, and share a core");
    if (CPU_COUNT(&sockets) > 1)
        warn(record, "the pCPUs span sockets, which slows a lock's hand-offs; see --cpu-list");
    CPU_AND(&isolated, &isolated, cpus);
    if (session->plan.pin == PIN_FREE && pcpus > 1 && CPU_COUNT(&isolated))
        warn(record, "the scheduler spreads no vCPUs onto isolated CPUs, so with --pin free the "
                     "ratio is not the one stated");
}

static void warn_of_kvm(json_t *record, const struct session *session)
{
    const struct host *host = session->host;
    bool clocks_disagree = false;

    if (session->plan.vm.ring == 0 && host->interprets_ring0)
        warn(record, "this KVM interprets ring 0, so the figures measure its interpreter");
    if (host->kvm_wake == SUPPORT_BROKEN)
        warn(record, "KVM's kick is broken on this host%s: %s",
             session->plan.vm.kvm_wake ? "" : ", and the vmm wake path ran",
             host->no_kvm_wake.text);
    if (host_may_get_outer_pause_count(host) && !host_lacks_ple(host, 0) &&
        !session->plan.vm.disable_pause_exits)
        warn(record, "the PLE window may not be this host's: it is a guest on AMD, and the "
                     "hypervisor under it may use its own pause count");
    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        clocks_disagree |= session->guests[vm].clocks_disagree;
    if (clocks_disagree)
        warn(record, "the vCPUs' clocks disagree, so waits and stalls may be off");
    if (session->plan.traces_exits && !session->exits.is_available)
        warn(record, "exits were not traced: %s", session->exits.why_not.text);
    if (session->exits.exits.lost)
        warn(record, "exits.by_reason lacks %" PRIu64 " exits that perf dropped",
             session->exits.exits.lost);
    if (session->exits.exits.lost || session->exits.entries.lost)
        warn(record, "perf dropped events, so exits.time_by_reason may pair the wrong ones");
}

/* It is in the steal-time record, on both wake paths. Software KVM never sets it. */
static bool has_preempted_flag(const struct session *session)
{
    const struct host *host = session->host;

    return !session->plan.native && !host->interprets_ring0 &&
           host->kvm.pv_features & 1U << KVM_FEATURE_STEAL_TIME;
}

static void warn_of_lock(json_t *record, const struct session *session)
{
    const struct plan *plan = &session->plan;
    bool asked_if_preempted = false;
    bool asked_for_node = false;

    for (uint32_t i = 0; i < session->measured_count; i++) {
        asked_if_preempted |= session->vcpu_threads[i].worker->asked_if_preempted;
        asked_for_node |= session->vcpu_threads[i].worker->asked_for_node;
    }
    if (asked_if_preempted && !has_preempted_flag(session))
        warn(record, "the lock asked if a vCPU was preempted, which is never true here: "
                     "try --emulate, or a host with VT-x or AMD-V");
    if (asked_for_node && plan->pin == PIN_FREE) {
        cpu_set_t nodes = cpus_nodes(&plan->cpus);

        if (CPU_COUNT(&nodes) > 1)
            warn(record, "the lock asked for NUMA nodes, and with --pin free all vCPUs seem to be "
                         "on one");
    }
    if (json_at(record, "lines_run"))
        warn(record, "the lock is built for coverage, so its times mean nothing");
}

void record_add_warnings(json_t *record, const struct session *session,
                         const struct stall_counts *stalls)
{
    const struct result *result = &session->result;

    if (session->host->emulator)
        warn(record,
             "this ran under an emulator, so its counts are real but its times are not hardware's");
    warn_of_lost_time(record, session);
    warn_of_policy(record, session);
    warn_of_cpus(record, session);
    warn_of_lock(record, session);
    if (!session->plan.native)
        warn_of_kvm(record, session);
    if (result->status == STATUS_OK && !result->was_suspended &&
        result->counts[COUNTER_OPS] < session->measured_count)
        warn(record, "there were fewer operations than vCPUs; a longer --duration would say more");
    if (session->plan.interval_ns && !session->series.has_own_cpu)
        warn(record, "no CPU was free for --interval, so each sample preempted a vCPU");
    if (session->plan.jobs[0].log_capacity && !session->switches.is_available)
        warn(record, "stalls are by the paper's method, because %s",
             session->switches.why_not.text);
    if (stalls->lost_events)
        warn(record,
             "%" PRIu64 " events were lost, so stalls are undercounted; raise --stall-threshold or "
             "shorten the run",
             stalls->lost_events);
}
