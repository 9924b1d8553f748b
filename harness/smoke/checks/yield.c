/*
 * Checks that KVM_HC_SCHED_YIELD yields to the vCPU that it names, if that vCPU is preempted:
 * Documentation/virt/kvm/x86/hypercalls.rst. The scheduler still chooses which vCPU runs next.
 */
#include "guest/workload.h"
#include "harness/smoke/guest.h"

enum { ROUNDS = 64, KICKS = 8 };

/*
 * By chance alone, the target runs next in a third of the switches, because there are three
 * candidates. The check passes once the target has run next LEAD more times than that third. By
 * chance, that happens within MAX_SWITCHES in about 1 try of 2,000. If half of the switches go to
 * the target, the check passes after 300 switches.
 */
enum { MAX_SWITCHES = 900, LEAD = 50 };

GUEST_PROGRAM(ping_pong_by_yield, struct hand_offs)
{
    ping_pong(worker, data, cpu_yield);
}

/*
 * These ids are the caller's, a halted vCPU's, and ids that no vCPU has. The last two would be the
 * preempted vCPU 2's if KVM truncated them.
 */
static const uint64_t invalid_targets[] = {0, 1, 3, 0x102, 0x100000002};

GUEST_PROGRAM(yield_in_vain, uint32_t)
{
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    if (worker->cpu.id == 2)
        compete_for_ever(worker, data);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    lose_pcpu(worker, data);
    for (size_t i = 0; i < sizeof invalid_targets / sizeof *invalid_targets; i++) {
        struct hypercall yield = {HC_KVM_SCHED_YIELD, {invalid_targets[i]}};

        CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, yield), ==, 0);
    }
}

struct other_pcpu {
    uint32_t running;
    uint64_t beats;
    uint64_t started;
};

static _Noreturn void beat_for_ever(struct worker *worker, struct other_pcpu *data)
{
    for (;;) {
        shared_store(&data->running, worker->cpu.id);
        shared_add(&data->beats, 1);
        cpu_relax();
    }
}

static _Noreturn void stay_runnable_for_ever(void)
{
    for (;;)
        hc_port(ABI_PORT_YIELD, 0);
}

/*
 * vCPUs 1 and 3 share the other pCPU. vCPU 2 shares vCPU 0's, because the scheduler may refuse a
 * yield from a task that is alone on its pCPU.
 */
GUEST_PROGRAM(yield_across, struct other_pcpu)
{
    shared_add(&data->started, 1);
    if (worker->cpu.id == 2)
        stay_runnable_for_ever();
    if (worker->cpu.id != 0)
        beat_for_ever(worker, data);
    await_count(&data->started, worker->cpu.count);
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t beats = shared_load(&data->beats);

        while (shared_load(&data->beats) < beats + 2)
            cpu_relax();
        cpu_yield(&worker->cpu, shared_load(&data->running) == 1 ? 3 : 1);
    }
}

/*
 * The sleeper uses SCHED_BATCH, so that waking it does not by itself take the pCPU from the kicker.
 */
GUEST_PROGRAM(kick_a_sleeper, char)
{
    if (worker->cpu.id == 1) {
        ucall(UCALL_SCHED_BATCH, 0);
        halt_for_ever(worker);
    }
    for (int kick = 0; kick < KICKS; kick++) {
        await_halted(1);
        cpu_kick(&worker->cpu, 1);
    }
}

struct yield_targets {
    uint32_t running, named;
    uint64_t switches, as_named;
};

static bool leads_chance(const struct yield_targets *yield_targets)
{
    return shared_load(&yield_targets->as_named) >=
           shared_load(&yield_targets->switches) / 3 + LEAD;
}

/*
 * Each vCPU that gets the pCPU records whether it was the yield's target, and picks the next
 * target. A busy pCPU makes that slow, so job->argument is a time limit in cycles.
 */
GUEST_PROGRAM(yield_at_random, struct yield_targets)
{
    struct cpu *cpu = &worker->cpu;
    uint64_t until_tsc = cpu_clock() + worker->job->argument;

    while (!leads_chance(data) && shared_load(&data->switches) < MAX_SWITCHES &&
           cpu_clock() < until_tsc) {
        if (shared_swap(&data->running, cpu->id + 1) != cpu->id + 1) {
            uint32_t next =
                (cpu->id + 1 + random_below(&worker->random, cpu->count - 1)) % cpu->count;

            shared_add(&data->as_named, shared_swap(&data->named, next) == cpu->id);
            shared_add(&data->switches, 1);
        }
        cpu_yield(cpu, shared_load(&data->named));
    }
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static void check_futile(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (session)
        expect_stat(attempt, &session->vcpu_threads[0], "directed_yield_successful", 0);
}

/*
 * Whether or not the scheduler then runs the target, yield_to interrupts the target's pCPU to make
 * it reschedule.
 */
static void check_across(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;

    const struct vcpu_thread *vcpu_threads = session->vcpu_threads;
    double yields = stat_growth(attempt, &vcpu_threads[0], "directed_yield_successful");
    double interrupts =
        vcpu_threads[1].counts[COUNTER_IRQ_EXITS] + vcpu_threads[3].counts[COUNTER_IRQ_EXITS];

    expect(attempt, yields > 0 && interrupts >= yields / 2,
           "%.0f of %d yields succeeded, and the target's pCPU took %.0f interrupts", yields,
           ROUNDS, interrupts);
}

static void check_sleeper(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);
    double yields =
        session ? stat_growth(attempt, &session->vcpu_threads[0], "directed_yield_successful") : 0;

    expect(attempt, yields >= KICKS / 2.0, "%.0f of %d kicks yielded", yields, KICKS);
}

static void check_named(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, cycles_in(attempt, 2 * SECOND_NS));
    AUTO_SESSION struct session *session = attempt_run(attempt, &plan);

    if (!session)
        return;

    const struct yield_targets *yield_targets = session_data(session);
    double switches = (double)yield_targets->switches;

    /* A switch that was in progress when the guest reached the lead can reduce the lead by one. */
    if (yield_targets->as_named + 1 >= yield_targets->switches / 3 + LEAD)
        return;
    if (yield_targets->switches < MAX_SWITCHES)
        skip_inconclusive(attempt, "the vCPUs switched too seldom to tell a share from chance");
    leave_to_scheduler(attempt);
    EXPECT_BUG(attempt, BUG_YIELD_TARGET_IGNORED, false,
               "%.0f%% of %.0f switches went to the named one of three, and chance gives 33%%",
               100 * (double)yield_targets->as_named / switches, switches);
}

enum { NEEDED_FEATURES = 1 << KVM_FEATURE_PV_SCHED_YIELD };

static const struct check checks[] = {
    {"directed yield", .promise = "a yield to a preempted vCPU gives up the pCPU",
     .where = "kvm_sched_yield, kvm_vcpu_yield_to", .modes = EVERYWHERE, .run = check_hand_offs,
     .program = &ping_pong_by_yield, .vcpus = 2, .on_one_pcpu = true,
     .pv_features = NEEDED_FEATURES, .may_retry = true, .uses_yield_to = true},
    {"a yield needs a preempted target",
     .promise = "none to oneself, a halted vCPU or a missing one succeeds",
     .where = "kvm_sched_yield", .modes = RING_0_KVM, .run = check_futile,
     .program = &yield_in_vain, .vcpus = 3, .on_one_pcpu = true, .pv_features = NEEDED_FEATURES,
     .needs_stats = true},
    {"a yield reaches its target's pCPU",
     .promise = "a yield to a vCPU on another pCPU makes that one reschedule",
     .where = "kvm_vcpu_yield_to, yield_to", .modes = RING_0_KVM, .run = check_across,
     .program = &yield_across, .vcpus = 4, .pv_features = NEEDED_FEATURES, .needs_stats = true,
     .needs_two_pcpus = true, .without_ple = true, .may_retry = true, .uses_yield_to = true},
    {"a kick yields to a sleeper", .promise = "a vCPU that a kick has woken counts as ready to run",
     .where = "kvm_vcpu_wake_up, kvm_sched_yield", .modes = RING_0_KVM, .run = check_sleeper,
     .program = &kick_a_sleeper, .vcpus = 2, .on_one_pcpu = true, .pv_features = NEEDED_FEATURES,
     .needs_hardware = true, .needs_stats = true, .needs_idle_pcpus = true, .may_retry = true,
     .uses_yield_to = true},
    {"the named vCPU runs next",
     .promise = "of three runnable vCPUs, the yield's target runs next more often than by chance",
     .where = "kvm_sched_yield, and the scheduler's yield_to_task_fair", .modes = RING_0_KVM,
     .run = check_named, .program = &yield_at_random, .vcpus = 4, .on_one_pcpu = true,
     .pv_features = NEEDED_FEATURES, .needs_idle_pcpus = true, .uses_yield_to = true},
};
SMOKE_KIND(yield, checks);
#endif
