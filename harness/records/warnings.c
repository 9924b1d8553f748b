/* Whatever makes a run's figures doubtful. */
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "harness/records/record.h"

#include <inttypes.h>

#define NOISY_SHARE 0.05
#define SHORTEST_JUDGED_NS (50 * MS_NS)

#define WARN(record, ...) \
    json_array_append_new(json_at(record, "warnings"), json_sprintf(__VA_ARGS__))

/*
 * A pCPU was wanted for at least as long as any one of its vCPUs was runnable. What the vCPUs did
 * not get of that went to other work. Unpinned vCPUs are judged together, and only if none halted.
 */
static double foreign_share(const json_t *record, const struct session *session)
{
    double window_ns = (double)(session->edge_ns[1] - session->edge_ns[0]);
    double wanted_ns[CPU_SETSIZE] = {0}, got_ns[CPU_SETSIZE] = {0}, foreign_ns = 0;
    double busy = fmin(CPU_COUNT(&session->plan.cpus), session->runner_count);

    if (session->plan.pin == PIN_FREE)
        return number_at(record, "result.halts") > 0
                   ? 0
                   : 1 - number_at(record, "result.cpu_seconds") * (double)SECOND_NS /
                             (busy * window_ns);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];
        double run_ns = (double)RUNNER_DELTA(runner, run_ns);
        double runnable_ns =
            runner->worker->counters.halts ? run_ns + runner_steal_ns(runner) : window_ns;

        wanted_ns[runner->pcpu] = fmax(wanted_ns[runner->pcpu], runnable_ns);
        got_ns[runner->pcpu] += run_ns;
    }
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        foreign_ns += fmax(0, wanted_ns[cpu] - got_ns[cpu]);
    return foreign_ns / (busy * window_ns);
}

static void warn_of_host(json_t *record, const struct session *session)
{
    const cpu_set_t *cpus = &session->plan.cpus;
    uint16_t order[CPU_SETSIZE];
    double foreign = foreign_share(record, session);

    if (session->edge_ns[1] - session->edge_ns[0] >= SHORTEST_JUDGED_NS && foreign > NOISY_SHARE)
        WARN(record, "the host was noisy: other work took %.0f%% of the pCPUs' time",
             100 * foreign);
    if (session->host->cpu_quota < CPU_COUNT(cpus))
        WARN(record, "a cgroup quota of %.3g CPUs throttles the %d pCPUs", session->host->cpu_quota,
             CPU_COUNT(cpus));
    if (cpus_mix_core_types(cpus))
        WARN(record, "the pCPUs mix core types; choose one kind with --cpu-list");
    if (cpus_in_order(cpus, order) < (uint32_t)CPU_COUNT(cpus))
        WARN(record, "some pCPUs are SMT siblings, and share a core");
    if (!session->plan.native && session->plan.vm.ring == 0 && session->host->interprets_ring0)
        WARN(record, "this KVM interprets ring 0, so the figures measure its interpreter");
}

void record_add_warnings(json_t *record, const struct session *session)
{
    bool clocks_disagree = false;

    warn_of_host(record, session);
    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        clocks_disagree |= session->guests[vm].clocks_disagree;
    if (clocks_disagree)
        WARN(record, "the vCPUs' clocks disagree, so waits and stalls may be off");
    if (session->status == STATUS_OK && number_at(record, "result.ops") < session->runner_count)
        WARN(record, "there were fewer operations than vCPUs; a longer --duration would say more");
    if (session->exits.feed.lost)
        WARN(record, "exits.by_reason lacks %" PRIu64 " exits that perf dropped",
             session->exits.feed.lost);
    if (session->plan.job.log_capacity && !session->switches.is_available)
        WARN(record, "stalls are by the paper's method, because %s",
             session->switches.why_not.text);
    if (number_at(record, "stalls.lost_events") > 0)
        WARN(record,
             "%.0f events were lost, so stalls are undercounted; raise --stall-threshold or "
             "shorten the run",
             number_at(record, "stalls.lost_events"));
}
