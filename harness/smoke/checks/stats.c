/*
 * KVM_GET_STATS_FD gives each vCPU's counters: Documentation/virt/kvm/api.rst. Those that count the
 * guest's own instructions must match them exactly.
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 8, YIELDS = 5, UNKNOWN_CALL = 9999, NO_SUCH_CALL = -1000 };

/* vCPU 0's halts find their kick waiting, and vCPU 1's sleep. */
GUEST_PROGRAM(halt_and_kick, char)
{
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    for (int round = 0; round < ROUNDS; round++) {
        cpu_kick(&worker->cpu, 0);
        cpu_halt(&worker->cpu);
        wakes_of(1);
        cpu_kick(&worker->cpu, 1);
    }
    wakes_of(1);
}

/* A yield succeeds only if vCPU 1 is preempted, as it is whenever vCPU 0 runs. */
GUEST_PROGRAM(make_hypercalls, uint32_t)
{
    struct hypercall unknown = {.number = UNKNOWN_CALL};

    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, unknown), ==, NO_SUCH_CALL);
    lose_pcpu(worker, data);
    for (int i = 0; i < YIELDS; i++) {
        cpu_yield(&worker->cpu, 1);
        cpu_yield(&worker->cpu, 0);
    }
}

GUEST_PROGRAM(be_preempted, uint32_t)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);
    for (int round = 0; round < ROUNDS; round++)
        lose_pcpu(worker, data);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static void expect_at_least(struct attempt *attempt, const struct runner *runner, const char *name,
                            double least)
{
    double counted = runner_stat(runner, name);

    /* An older kernel may lack the statistic. */
    expect(attempt, !(counted < least), "vCPU %u's %s grew by %.0f, not %.0f or more", runner->id,
           name, counted, least);
}

static void check_halts(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    for (uint32_t id = 0; session && id < session->runner_count; id++) {
        const struct runner *runner = &session->runners[id];

        expect_stat(attempt, runner, "halt_exits", runner->worker->counts[COUNTER_HALTS]);
        expect_at_least(attempt, runner, "exits", attempt->host->interprets_ring0 ? 1 : ROUNDS);
    }
}

static void check_wakes(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    if (!session)
        return;

    /* kvmclock_update_fn kicks all the vCPUs too, 100 ms after each one first runs. */
    uint32_t most = ROUNDS + session->runner_count;
    double wakeups = runner_stat(&session->runners[1], "halt_wakeup");

    expect_stat(attempt, &session->runners[0], "halt_wakeup", 0);
    expect(attempt, wakeups >= ROUNDS && wakeups <= most,
           "vCPU 1's halt_wakeup grew by %.0f, not %d to %u", wakeups, ROUNDS, most);
    expect_at_least(attempt, &session->runners[1], "halt_wait_ns", 1);
    expect_stat(attempt, &session->runners[0], "io_exits",
                (uint64_t)session->runners[0].counts[COUNTER_IO_EXITS]);
}

static void check_hypercalls(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    if (!session)
        return;
    expect_stat(attempt, &session->runners[0], "hypercalls", 2 * YIELDS + 1);
    expect_stat(attempt, &session->runners[0], "directed_yield_attempted", (uint64_t)2 * YIELDS);
    expect_stat(attempt, &session->runners[0], "directed_yield_successful", YIELDS);
    expect_stat(attempt, &session->runners[1], "hypercalls", 0);
}

static void check_preemptions(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    if (!session)
        return;
    expect_at_least(attempt, &session->runners[0], "irq_exits", ROUNDS / 2.0);
    expect_at_least(attempt, &session->runners[0], "preemption_reported", ROUNDS / 2.0);
}

static const struct check checks[] = {
    {"statistics move", .promise = "halt_exits is the number of HLTs",
     .where = "__kvm_emulate_halt, vcpu_enter_guest", .venues = EVERYWHERE, .run = check_halts,
     .program = &halt_and_kick, .vcpus = 2, .needs_stats = true, .shows = 1 << FEATURE_STATS},
    {"statistics count wakes and port I/O",
     .promise = "halt_wakeup is the kicks that found a sleeper, and io_exits the OUTs",
     .where = "kvm_vcpu_wake_up, handle_io, io_interception", .venues = RING_0_KVM,
     .run = check_wakes, .program = &halt_and_kick, .vcpus = 2, .needs_stats = true},
    {"statistics count hypercalls and yields",
     .promise = "hypercalls and directed_yield_* are the calls that were made",
     .where = "kvm_emulate_hypercall, kvm_sched_yield", .venues = RING_0_KVM,
     .run = check_hypercalls, .program = &make_hypercalls, .vcpus = 2, .on_one_pcpu = true,
     .needs_stats = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD, .may_retry = true},
    {"statistics count preemptions", .promise = "most show in irq_exits and preemption_reported",
     .where = "handle_external_interrupt, intr_interception, kvm_steal_time_set_preempted",
     .venues = RING_0_KVM, .run = check_preemptions, .needs_hardware = true,
     .program = &be_preempted, .vcpus = 2, .on_one_pcpu = true, .needs_stats = true,
     .may_retry = true},
};
SMOKE_KIND(stats, checks);
#endif
