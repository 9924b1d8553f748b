/*
 * Checks the vCPU counters of KVM_GET_STATS_FD: Documentation/virt/kvm/api.rst. A statistic that
 * counts HLTs, hypercalls or OUTs must equal the number that the guest executed.
 */
#include "harness/smoke/sleeper.h"

enum { ROUNDS = 8, YIELDS = 5, UNKNOWN_CALL = 9999 };

/* vCPU 0's halts find a kick already pending. vCPU 1's halts really sleep. */
GUEST_PROGRAM(halt_and_kick, char)
{
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    for (int round = 0; round < ROUNDS; round++) {
        cpu_kick(&worker->cpu, 0);
        cpu_halt(&worker->cpu);
        await_halted(1);
        cpu_kick(&worker->cpu, 1);
    }
    await_halted(1);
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

/*
 * Reads vCPU 1's statistic while it sleeps, and again while it is outside KVM_RUN. Then vCPU 0
 * reads its own after a halt.
 */
GUEST_PROGRAM(watch_blocking, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, IRQS_OFF);
    ASSERT_NOISE_SENSITIVE(cpu, statistic_of(SLEEPER, "blocking"), ==, 1);
    ucall(UCALL_PAUSE, SLEEPER);
    CPU_ASSERT_THAT(cpu, statistic_of(SLEEPER, "blocking"), ==, 0);
    install_counting_handlers(worker, IRQS_ON);
    worker_set_timer(worker, 40 * SHORT_SLEEP_NS, false);
    cpu_halt(cpu);
    CPU_ASSERT_THAT(cpu, statistic_of(0, "blocking"), ==, 0);
}

/* An exit can cut an NMI's delivery short, and KVM then injects it again. */
GUEST_PROGRAM(signal_and_interrupt, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, IRQS_OFF);

    uint64_t signals = statistic_of(SLEEPER, "signal_exits");

    for (uint64_t nmis = 1; nmis <= ROUNDS; nmis++) {
        ucall(UCALL_PAUSE, SLEEPER);
        send_to(worker, SLEEPER, APIC_NMI);
        ucall(UCALL_RESUME, SLEEPER);
        CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_NMI, nmis), ==, nmis);
    }
    ASSERT_NOISE_SENSITIVE(cpu, statistic_of(SLEEPER, "signal_exits") - signals, ==, ROUNDS);
    CPU_ASSERT_THAT(cpu, statistic_of(SLEEPER, "nmi_injections"), >=, ROUNDS);
    ASSERT_NOISE_SENSITIVE(cpu, statistic_of(SLEEPER, "nmi_injections"), <, 2 * ROUNDS);
    CPU_ASSERT_THAT(cpu, statistic_of(0, "nmi_injections"), ==, 0);
}

GUEST_PROGRAM(interrupt_a_sleeper, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    for (uint64_t ipis = 1; ipis <= ROUNDS; ipis++) {
        worker_send_ipi(worker, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, ipis), ==, ipis);
    }
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#include <string.h>
#include <unistd.h>

static void expect_at_least(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                            const char *name, double least)
{
    double counted = stat_growth(attempt, vcpu_thread, name);

    expect(attempt, counted >= least, "vCPU %u's %s grew by %.0f, not %.0f or more",
           vcpu_thread->id, name, counted, least);
}

static void check_halts(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    for (uint32_t id = 0; session && id < session->vcpu_thread_count; id++) {
        const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[id];

        expect_stat(attempt, vcpu_thread, "halt_exits", vcpu_thread->worker->counts[COUNTER_HALTS]);
        expect_at_least(attempt, vcpu_thread, "exits",
                        attempt->host->interprets_ring0 ? 1 : ROUNDS);
    }
}

static void check_wakes(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;

    /* kvmclock_update_fn kicks all the vCPUs too, 100 ms after each one first runs. */
    uint32_t most = ROUNDS + session->vcpu_thread_count;
    double wakeups = stat_growth(attempt, &session->vcpu_threads[1], "halt_wakeup");

    expect_stat(attempt, &session->vcpu_threads[0], "halt_wakeup", 0);
    expect(attempt, wakeups >= ROUNDS && wakeups <= most,
           "vCPU 1's halt_wakeup grew by %.0f, not %d to %u", wakeups, ROUNDS, most);
    expect_at_least(attempt, &session->vcpu_threads[1], "halt_wait_ns", 1);
    expect_stat(attempt, &session->vcpu_threads[0], "io_exits",
                (uint64_t)session->vcpu_threads[0].counts[COUNTER_IO_EXITS]);
}

static void check_hypercalls(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;
    expect_stat(attempt, &session->vcpu_threads[0], "hypercalls", 2 * YIELDS + 1);
    expect_stat(attempt, &session->vcpu_threads[0], "directed_yield_attempted",
                (uint64_t)2 * YIELDS);
    expect_stat(attempt, &session->vcpu_threads[0], "directed_yield_successful", YIELDS);
    expect_stat(attempt, &session->vcpu_threads[1], "hypercalls", 0);
}

static void check_preemptions(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;
    expect_at_least(attempt, &session->vcpu_threads[0], "irq_exits", ROUNDS / 2.0);
    expect_at_least(attempt, &session->vcpu_threads[0], "preemption_reported", ROUNDS / 2.0);
}

/*
 * With APICv, KVM injects only the rare interrupt whose delivery an exit has cut short. AVIC
 * behaves likewise, unless KVM has had to turn it off for this VM.
 */
static void check_injections(struct attempt *attempt)
{
    const struct host *host = attempt->host;
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;

    double injections = stat_growth(attempt, &session->vcpu_threads[SLEEPER], "irq_injections");
    bool were_posted = injections < ROUNDS / 2.0;

    if (host->apicv > 0 && !host->is_amd)
        expect(attempt, were_posted, "with APICv, KVM injected %.0f of %d interrupts", injections,
               ROUNDS);
    else if (host->apicv == 0 || !were_posted)
        expect_at_least(attempt, &session->vcpu_threads[SLEEPER], "irq_injections", ROUNDS);
    expect_stat(attempt, &session->vcpu_threads[0], "irq_injections", 0);
    expect_stat(attempt, &session->vcpu_threads[SLEEPER], "halt_poll_invalid", 0);
    if (host->apicv < 0 && were_posted)
        skip(attempt, FEATURE_NONE, "few were counted, and whether APICv is on is unknown");
}

static void check_other_preemptions(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (session)
        expect_at_least(attempt, &session->vcpu_threads[0], "preemption_other", HAND_OFFS / 2.0);
}

/*
 * The vCPU has stopped, so its counters do not change. The pieces have an odd size, so that reads
 * straddle most boundaries in the file.
 */
static void check_file(struct attempt *attempt)
{
    enum { MAX_BYTES = 1 << 16, PIECE_BYTES = 13 };
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;

    const struct stats_layout *layout = &session->vcpu_stats;
    int fd = session->vcpu_threads[1].vcpu->stats_fd;
    AUTO_FREE char *whole = allocate(MAX_BYTES + 1, 1);
    const struct kvm_stats_header *header = (const void *)whole;
    ssize_t bytes = pread(fd, whole, MAX_BYTES, 0);
    const char *id = whole + header->id_offset % MAX_BYTES;

    expect(attempt,
           bytes >= (ssize_t)(layout->data_offset + layout->value_count * sizeof(uint64_t)),
           "the file ends after %zd bytes, before its last value", bytes);
    expect(attempt, !strncmp(id, "kvm-", 4) && !strcmp(id + strcspn(id, "/"), "/vcpu-1"),
           "vCPU 1's id is '%.48s'", id);
    for (ssize_t at = 0; at <= bytes && attempt->outcome.kind == OUTCOME_PASS; at += PIECE_BYTES) {
        char piece[PIECE_BYTES];
        ssize_t expected = bytes - at < PIECE_BYTES ? bytes - at : PIECE_BYTES;

        expect(attempt,
               pread(fd, piece, sizeof piece, at) == expected &&
                   !memcmp(piece, whole + at, (size_t)expected),
               "a read at offset %zd differs from a read of the whole", at);
    }
}

static const struct check checks[] = {
    {"statistics move", .promise = "halt_exits is the number of HLTs",
     .where = "__kvm_emulate_halt, vcpu_enter_guest", .modes = EVERYWHERE, .run = check_halts,
     .program = &halt_and_kick, .vcpus = 2, .needs_stats = true,
     .tests_features = 1 << FEATURE_STATS},
    {"statistics count wakes and port I/O",
     .promise = "halt_wakeup is the kicks that found a sleeper, and io_exits the OUTs",
     .where = "kvm_vcpu_wake_up, handle_io, io_interception", .modes = RING_0_KVM,
     .run = check_wakes, .program = &halt_and_kick, .vcpus = 2, .needs_stats = true,
     .needs_hardware = true},
    {"statistics count hypercalls and yields",
     .promise = "hypercalls and directed_yield_* are the calls that were made",
     .where = "kvm_emulate_hypercall, kvm_sched_yield", .modes = RING_0_KVM,
     .run = check_hypercalls, .program = &make_hypercalls, .vcpus = 2, .on_one_pcpu = true,
     .needs_stats = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD, .may_retry = true,
     .uses_yield_to = true},
    {"statistics count preemptions", .promise = "most show in irq_exits and preemption_reported",
     .where = "handle_external_interrupt, intr_interception, kvm_steal_time_set_preempted",
     .modes = RING_0_KVM, .run = check_preemptions, .needs_hardware = true,
     .program = &be_preempted, .vcpus = 2, .on_one_pcpu = true, .needs_stats = true,
     .may_retry = true},
    {"statistics count preemptions in hypercalls",
     .promise = "a yield that gives up the pCPU shows in preemption_other",
     .where = "kvm_steal_time_set_preempted", .modes = RING_0_KVM, .run = check_other_preemptions,
     .program = &ping_pong_by_yield, .vcpus = 2, .on_one_pcpu = true, .needs_stats = true,
     .needs_hardware = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD, .may_retry = true,
     .uses_yield_to = true},
    {"statistics show who sleeps",
     .promise = "blocking is 1 while a vCPU sleeps in a halt, and 0 otherwise",
     .where = "kvm_vcpu_block", .modes = RING_0_KVM, .program = &watch_blocking, .vcpus = 2,
     .needs_stats = true, .may_retry = true},
    {"statistics count signals and NMIs",
     .promise = "signal_exits and nmi_injections are those that came",
     .where = "kvm_handle_signal_exit, svm_inject_nmi, vmx_inject_nmi", .modes = RING_0_KVM,
     .program = &signal_and_interrupt, .vcpus = 2, .needs_stats = true, .may_retry = true},
    {"statistics count interrupts",
     .promise = "each shows in its target's irq_injections, unless the processor posts them",
     .where = "svm_inject_irq, vmx_inject_irq", .modes = RING_0_KVM, .run = check_injections,
     .program = &interrupt_a_sleeper, .vcpus = 2, .needs_stats = true, .needs_hardware = true},
    {"statistics can be read in pieces",
     .promise = "the file names its vCPU, and reads the same at any offset",
     .where = "kvm_stats_read, kvm_vcpu_stats_read", .modes = IN_RING_0, .run = check_file,
     .program = &halt_and_kick, .vcpus = 2, .needs_stats = true},
};
SMOKE_KIND(stats, checks);
#endif
