/*
 * Checks pause-loop exiting (PLE). A long PAUSE loop exits, unless KVM_CAP_X86_DISABLE_EXITS
 * forbids that (api.rst). handle_pause and pause_interception then widen the window, and
 * kvm_vcpu_on_spin boosts the other vCPUs round-robin.
 */
#include "harness/smoke/guest.h"

enum { PAUSES = 20000, LONGER = 16, ROUNDS = 60, HALT_NS = 2000000 };

static __attribute__((noinline)) uint64_t count_exits(uint64_t pauses)
{
    uint64_t before = ucall(UCALL_COUNT_PLE_EXITS, 0);

    while (pauses--)
        cpu_relax();
    return ucall(UCALL_COUNT_PLE_EXITS, 0) - before;
}

/*
 * job->argument is the number of PAUSEs. The first call only touches the pages, whose faults would
 * count as exits too.
 */
GUEST_PROGRAM(spin_once, uint64_t)
{
    count_exits(0);
    *data = count_exits(worker->job->argument);
}

GUEST_PROGRAM(spin_sleep_spin, uint64_t)
{
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_TIMER, worker_end_interrupt);
    count_exits((uint64_t)LONGER * PAUSES);
    worker_set_timer(worker, HALT_NS, false);
    cpu_halt(&worker->cpu);
    *data = count_exits(PAUSES);
}

static void just_pause(struct cpu *cpu, uint32_t other)
{
    (void)cpu;
    (void)other;
    cpu_relax();
}

GUEST_PROGRAM(ping_pong_by_pause, struct hand_offs)
{
    ping_pong(worker, data, just_pause);
}

static void pause_in_vcpu_0(struct cpu *cpu, uint32_t other)
{
    if (other != 0)
        just_pause(cpu, other);
}

GUEST_PROGRAM(pause_beside_ring_3, struct hand_offs)
{
    ping_pong(worker, data, pause_in_vcpu_0);
}

struct boosts {
    uint32_t first; /* The vCPU that ran first in this round. */
    uint64_t rounds;
    uint64_t firsts[4];
};

static void claim_first(struct worker *worker)
{
    struct boosts *boosts = worker->arena.data;

    shared_cas(&boosts->first, 0, worker->cpu.id);
}

static bool have_others_halted(const struct worker *worker, uint64_t times)
{
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        if (shared_load(&worker->arena.workers[id].counts[COUNTER_HALTS]) < times)
            return false;
    return true;
}

/*
 * vCPU 0 wakes the three other vCPUs, and spins until one of them has run. They use SCHED_BATCH so
 * that waking does not preempt vCPU 0. Their weights stay equal, or CFS would refuse most boosts. A
 * busy pCPU makes the rounds slow, so job->argument is a time limit in cycles.
 *
 * vCPU 0 wakes them by NMI. With AVIC, an ordinary IPI does not set KVM_REQ_EVENT, so
 * kvm_vcpu_on_spin would not see the vCPUs as runnable and would boost none of them.
 */
GUEST_PROGRAM(boost_the_woken, struct boosts)
{
    if (worker->cpu.id != 0) {
        ucall(UCALL_SCHED_BATCH, 0);
        machine_mask_interrupts(worker->machine, true);
        worker->handlers[INTERRUPT_NMI] = claim_first;
        halt_for_ever(worker);
    }

    uint64_t until_tsc = cpu_clock() + worker->job->argument;

    while (data->rounds < ROUNDS && cpu_clock() < until_tsc) {
        /*
         * This reads the halt counters directly. When vCPU 0 waited in wakes_of() instead, EEVDF
         * was seen to pass over the boosted vCPU.
         */
        bool are_ready = have_others_halted(worker, data->rounds + 1);

        /* Under Bochs, a sleep of SHORT_SLEEP_NS is over before the other vCPUs can run. */
        ucall(UCALL_SLEEP, HALT_NS);
        if (!are_ready)
            continue;
        shared_store(&data->first, 0);
        for (uint32_t id = 1; id < worker->cpu.count; id++)
            send_to(worker, id, APIC_NMI);
        while (!shared_load(&data->first))
            cpu_relax();
        data->firsts[data->first]++;
        data->rounds++;
    }
}

#if __STDC_HOSTED__
#include "harness/base/files.h"
#include "harness/smoke/check.h"

/*
 * Without exit tracing, an exit for an NMI or a page fault cannot be told from a pause-loop exit.
 */
enum { STRAY_EXITS = 1 };

static int64_t vendor_parameter(const struct attempt *attempt, const char *suffix)
{
    const char *stem = attempt->host->kvm.is_amd ? "kvm_amd/parameters/pause_filter_count"
                                                 : "kvm_intel/parameters/ple_window";

    return read_number("/sys/module/%s_%s", stem, suffix);
}

/* Runs the program with PLE on or off. Returns NULL if the check was skipped or has failed. */
static struct session *run_with_ple(struct attempt *attempt, uint64_t argument, bool is_on)
{
    const struct host *host = attempt->host;
    const char *no_ple = host_lacks_ple(host, attempt->mode & IN_RING_3 ? 3 : 0);
    struct plan plan = attempt_plan(attempt, argument);

    if (no_ple)
        skip(attempt, host_lacks_ple(host, 0) ? FEATURE_PLE : FEATURE_NONE, no_ple);
    else if (!host->can_trace_exits && !host->kvm.has_stats)
        skip(attempt, FEATURE_PLE, host->no_exit_trace.text);
    if (attempt->outcome.kind != OUTCOME_PASS)
        return NULL;
    plan.traces_exits = host->can_trace_exits;
    plan.counts_pause_exits = host->can_trace_exits;
    plan.vm.disable_pause_exits = !is_on;
    /* Turn halt polling off (plan.vm.halt_poll_ns stays 0), so that a halt gives up the pCPU. */
    plan.vm.set_halt_poll = host->kvm.has_halt_poll;
    return attempt_run(attempt, &plan);
}

static double exits_of(struct attempt *attempt, uint64_t argument, bool is_on)
{
    AUTO_SESSION struct session *session = run_with_ple(attempt, argument, is_on);

    return session ? (double)*(const uint64_t *)session_data(session) : NAN;
}

static double stray_exits(const struct attempt *attempt)
{
    return attempt->host->can_trace_exits ? 0 : STRAY_EXITS;
}

static void check_occur(struct attempt *attempt)
{
    double exits = exits_of(attempt, (uint64_t)LONGER * PAUSES, true);

    expect(attempt, exits > stray_exits(attempt), "%d PAUSEs took %.0f exits", LONGER * PAUSES,
           exits);
}

static void check_stop(struct attempt *attempt)
{
    double exits = exits_of(attempt, (uint64_t)4 * PAUSES, false);

    expect(attempt, exits <= stray_exits(attempt), "%d PAUSEs took %.0f exits", 4 * PAUSES, exits);
}

static void skip_failure_if_nested_on_amd(struct attempt *attempt)
{
    struct outcome *outcome = &attempt->outcome;

    if (outcome->kind == OUTCOME_FAIL && !outcome->is_beyond_noise &&
        host_may_get_outer_pause_count(attempt->host))
        skip_failure(outcome,
                     "this host is a guest on AMD, and the hypervisor under it may set the window");
}

/*
 * If the window doubles at each exit, a loop that is 16 times as long takes only four more exits.
 * With a fixed window, it takes 16 times as many.
 */
static void check_grows(struct attempt *attempt)
{
    double few = exits_of(attempt, PAUSES, true);
    double many = exits_of(attempt, (uint64_t)LONGER * PAUSES, true);
    bool has_grown = many < fmax(few, 1) * LONGER / 2;

    if (vendor_parameter(attempt, "grow") < 2)
        skip(attempt, FEATURE_NONE, "the module is set not to grow the window");
    expect(attempt, has_grown, "%d PAUSEs took %.0f exits, and %d took %.0f", PAUSES, few,
           LONGER * PAUSES, many);
    skip_failure_if_nested_on_amd(attempt);
}

static void check_shrinks(struct attempt *attempt)
{
    double exits = exits_of(attempt, 0, true);

    if (vendor_parameter(attempt, "shrink") != 0)
        skip(attempt, FEATURE_NONE, "the module is set not to reset the window");
    expect(attempt, exits >= 2, "after a sleep, %d PAUSEs took %.0f exits", PAUSES, exits);
    skip_failure_if_nested_on_amd(attempt);
}

/*
 * With PLE off, each hand-off takes a whole time slice. AMD's window can be a large part of a
 * slice. So the check also passes if the spinner lost its pCPU inside the exit, and not at a timer
 * tick.
 */
static void check_hands_over(struct attempt *attempt)
{
    AUTO_SESSION struct session *with = run_with_ple(attempt, 0, true);
    AUTO_SESSION struct session *without = run_with_ple(attempt, 0, false);

    if (!with || !without ||
        (was_mostly_marked_preempted(without) && !was_mostly_marked_preempted(with)))
        return;
    expect(attempt, median_offers(with) < median_offers(without) / 4,
           "the other vCPU ran after a median of %.0f PAUSEs, and %.0f with PLE off",
           (double)median_offers(with), (double)median_offers(without));
}

/* job->argument is the ring in which vCPU 1 runs. */
static bool put_vcpu_1_in_ring(struct session *session, struct error *error)
{
    struct abi_vcpu *block = vm_pointer(&session->guests[0].vm, vm_vcpu_address(1), sizeof *block);

    (void)error;
    block->ring = (uint32_t)session->plan.jobs[0].argument;
    return true;
}

/*
 * A boost shows as a spin of under 1/4 of a time slice. Under 3/4 is enough if the spinner's
 * preempted flag was mostly clear, which means that it lost its pCPU inside an exit. The flag alone
 * is not enough, because a spinner that exits very often can be in an exit just as its slice ends.
 */
static bool has_boosted(const struct session *with, const struct session *without)
{
    uint64_t slice = median_offers(without);

    return median_offers(with) < (was_mostly_marked_preempted(with) ? slice / 4 : slice * 3 / 4);
}

/*
 * The control runs vCPU 1 in ring 0. Unless PLE boosts vCPU 1 there, the lack of a boost in ring 3
 * proves nothing.
 */
static void check_spares_ring_3(struct attempt *attempt)
{
    AUTO_SESSION struct session *with = run_with_ple(attempt, 3, true);
    AUTO_SESSION struct session *without = run_with_ple(attempt, 3, false);
    AUTO_SESSION struct session *control = run_with_ple(attempt, 0, true);

    if (!with || !without || !control)
        return;
    if (has_boosted(with, without) && vendor_parameter(attempt, "grow") < 2)
        skip(attempt, FEATURE_NONE, "the module is set not to grow the window");
    expect(attempt, !has_boosted(with, without),
           "the vCPU in ring 3 ran after a median of %.0f PAUSEs, and %.0f with PLE off",
           (double)median_offers(with), (double)median_offers(without));
    skip_failure_if_nested_on_amd(attempt);
    if (!has_boosted(control, without))
        skip_inconclusive(attempt, "PLE did not boost that vCPU in ring 0 either");
}

/*
 * Returns the probability that a given vCPU of three runs first in at most `firsts` of the rounds,
 * if all three are equally likely.
 */
static double chance_of_at_most(uint64_t firsts, uint64_t rounds)
{
    double term = pow(2.0 / 3, (double)rounds);
    double sum = term;

    for (uint64_t count = 1; count <= firsts; count++) {
        term *= (double)(rounds - count + 1) / (double)count / 2;
        sum += term;
    }
    return sum;
}

static void check_round_robin(struct attempt *attempt)
{
    AUTO_SESSION struct session *session =
        run_with_ple(attempt, cycles_in(attempt, SECOND_NS), true);

    if (!session)
        return;

    const struct boosts *boosts = session_data(session);
    uint64_t fewest = ROUNDS;

    if (boosts->rounds < ROUNDS / 2)
        skip_inconclusive(attempt, "it had too few rounds to tell a share from chance");
    for (size_t id = 1; id < COUNT_OF(boosts->firsts); id++)
        fewest = boosts->firsts[id] < fewest ? boosts->firsts[id] : fewest;
    leave_to_scheduler(attempt);
    EXPECT_BUG(attempt, BUG_SAME_VCPU_BOOSTED, chance_of_at_most(fewest, boosts->rounds) > 1e-4,
               "the least favoured of three got %.0f of %.0f boosts, and chance gives a third",
               (double)fewest, (double)boosts->rounds);
}

static const struct check checks[] = {
    {"PLE exits occur", .promise = "a long PAUSE loop exits",
     .where = "vmx_secondary_exec_control, init_vmcb", .modes = EVERYWHERE, .run = check_occur,
     .program = &spin_once, .vcpus = 1, .tests_features = 1 << FEATURE_PLE},
    {"PLE exits stop when disabled", .promise = "none comes after KVM_X86_DISABLE_EXITS_PAUSE",
     .where = "kvm_vm_ioctl_enable_cap, kvm_pause_in_guest", .modes = EVERYWHERE, .run = check_stop,
     .program = &spin_once, .vcpus = 1, .may_retry = true},
    {"the PLE window grows", .promise = "each exit makes the next one come later",
     .where = "handle_pause, pause_interception, grow_ple_window", .modes = RING_0_KVM,
     .run = check_grows, .program = &spin_once, .vcpus = 1, .on_one_pcpu = true, .may_retry = true},
    {"the PLE window shrinks",
     .promise = "a vCPU that is scheduled in starts with the narrow window",
     .where = "shrink_ple_window", .modes = RING_0_KVM, .run = check_shrinks,
     .program = &spin_sleep_spin, .vcpus = 1, .may_retry = true},
    {"a PLE exit hands the pCPU over",
     .promise = "a preempted vCPU runs long before the spinner's time slice ends",
     .where = "handle_pause, pause_interception, kvm_vcpu_on_spin", .modes = RING_0_KVM,
     .run = check_hands_over, .program = &ping_pong_by_pause, .vcpus = 2, .on_one_pcpu = true,
     .may_retry = true, .uses_yield_to = true},
    {"PLE boosts no vCPU in ring 3",
     .promise = "one that was preempted there holds no spinlock, so it is passed over",
     .where = "yield_to_kernel_mode, in kvm_vcpu_on_spin, and kvm_arch_vcpu_put",
     .modes = RING_0_KVM, .run = check_spares_ring_3, .prepare = put_vcpu_1_in_ring,
     .program = &pause_beside_ring_3, .vcpus = 2, .on_one_pcpu = true, .may_retry = true},
    {"PLE boosts each vCPU in turn", .promise = "of three that could run, each is first as often",
     .where = "last_boosted_vcpu, in kvm_vcpu_on_spin", .modes = RING_0_KVM,
     .run = check_round_robin, .program = &boost_the_woken, .vcpus = 4, .on_one_pcpu = true,
     .needs_idle_pcpus = true, .uses_yield_to = true},
};
SMOKE_KIND(ple, checks);
#endif
