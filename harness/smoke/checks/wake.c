/*
 * Whatever ends a halt on a real processor must end it under KVM, and nothing else may.
 * kvm_vcpu_has_events lists what must. vcpu_block tells that from all else that wakes its thread.
 */
#include "harness/smoke/sleeper.h"

enum { ROUNDS = 3, TIMER_NS = 500000 };

/* What the VMM does to the sleeper, which it has paused for all but the first. */
enum deed {
    SEND_MSI,
    SEND_NMI,
    SEND_EXTINT,
    UNBLOCK_NMIS,
    SET_RUNNABLE,
    SET_HALTED,
    RAISE_EXCEPTION,
    REWRITE_EVENTS
};

static void do_while_paused(enum deed deed)
{
    ask(ASK_PAUSE, SLEEPER);
    ask(ASK_SERVE, deed);
    ask(ASK_RESUME, SLEEPER);
}

GUEST_PROGRAM(wake_by_nmi, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    for (uint64_t nmis = 1; nmis <= ROUNDS; nmis++) {
        send_to(worker, SLEEPER, APIC_NMI);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, nmis), ==, nmis);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, nmis);
    }
}

/* A processor would have begun on the first and latched the second. It would drop the third. */
GUEST_PROGRAM(queue_nmis, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    ask(ASK_PAUSE, SLEEPER);
    for (int nmi = 0; nmi < 3; nmi++)
        send_to(worker, SLEEPER, APIC_NMI);
    ask(ASK_RESUME, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 2), ==, 2);
}

/*
 * KVM ends the halt before it finds that the NMI is blocked, so each may cost one wake. The job's
 * rounds say whether the processor may then do the halting, and so end it at any exit.
 */
static void send_blocked_nmis(struct worker *worker, uint64_t taken_before)
{
    uint64_t wakes = wakes_of(SLEEPER);

    for (int nmi = 0; nmi < ROUNDS; nmi++) {
        send_to(worker, SLEEPER, APIC_NMI);
        if (!worker->job->argument)
            CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), <=, ++wakes);
    }
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 0), ==, taken_before);
}

/* First the VMM unblocks NMIs, and then the handler's IRET does. */
GUEST_PROGRAM(halt_within_nmi, struct sleeper)
{
    start_sleeper_within_nmi(worker);
    send_blocked_nmis(worker, 1);
    ask(ASK_PAUSE, SLEEPER);
    ask(ASK_SERVE, UNBLOCK_NMIS);
    ask(ASK_SERVE, SET_RUNNABLE);
    ask(ASK_RESUME, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 2), ==, 2);
    send_blocked_nmis(worker, 2);
    shared_store(&data->stays_in_nmi, false);
    do_while_paused(SET_RUNNABLE);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 3), ==, 3);
}

GUEST_PROGRAM(wake_by_unblocking, struct sleeper)
{
    start_sleeper_within_nmi(worker);
    send_blocked_nmis(worker, 1);
    do_while_paused(UNBLOCK_NMIS);
    ASSERT_BUG(&worker->cpu, BUG_VIRTUAL_NMI_ENDS_NO_HALT, taken(worker, INTERRUPT_NMI, 2), >=, 2);
}

GUEST_PROGRAM(restart_by_sipi, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, INTERRUPTS_OFF);
    CPU_ASSERT_THAT(cpu, starts_at(SLEEPER, SIPI_VECTOR) + starts_at(SLEEPER, OTHER_SIPI_VECTOR),
                    ==, 0);

    /* Linux follows each INIT with this, which does nothing. */
    send_to(worker, SLEEPER, APIC_INIT | APIC_LEVEL);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_NMI, 1), ==, 1);

    uint32_t steal_version = shared_load(&steal_of(worker, SLEEPER)->version);

    send_to(worker, SLEEPER, APIC_INIT | APIC_LEVEL | APIC_ASSERT);
    send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, 1);

    /* This time it has gone back to sleep before the SIPI. */
    send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
    CPU_ASSERT_THAT(cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, 1);
    send_to(worker, SLEEPER, APIC_SIPI | OTHER_SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, starts_at(SLEEPER, OTHER_SIPI_VECTOR), ==, 1);

    /* Without an INIT, a SIPI starts nothing. */
    send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, 1);

    /* The next kernel uses that memory for something else. */
    CPU_ASSERT_THAT(cpu, shared_load(&steal_of(worker, SLEEPER)->version), ==, steal_version);
}

GUEST_PROGRAM(wake_from_outside, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, INTERRUPTS_ON);
    ask(ASK_SERVE, SEND_MSI);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 1), ==, 1);
    do_while_paused(SEND_NMI);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_NMI, 1), ==, 1);
    do_while_paused(SET_RUNNABLE);
    CPU_ASSERT_THAT(cpu, wakes_of(SLEEPER), ==, 3);

    have_sleeper_write(worker, MSR_X2APIC_LINT0, APIC_EXTERNAL);
    do_while_paused(SEND_EXTINT);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 2), ==, 2);
    have_sleeper_write(worker, MSR_X2APIC_LINT0, APIC_EXTERNAL | APIC_MASKED);
    do_while_paused(SEND_EXTINT);
    CPU_ASSERT_THAT(cpu, wakes_of(SLEEPER), ==, 6);
}

/* The sleeper has no handler, so the exception ends the run before this does. */
GUEST_PROGRAM(wake_by_exception, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    do_while_paused(RAISE_EXCEPTION);
    wakes_of(SLEEPER);
}

enum { SENDINGS = 24, PATIENCE = 30000 };

struct busy_target {
    struct sleeper counts;
    uint64_t ready, sent, prompt; /* rounds */
};

/*
 * By the time that its sender goes on, an interrupt is on its way. The target then gives it some
 * microseconds, in a loop that makes no exit. A timer tick on its pCPU would take milliseconds.
 * The variant is the kind of interrupt. A processor may post an IPI by itself, but never an NMI.
 */
GUEST_PROGRAM(interrupt_while_running, struct busy_target)
{
    enum interrupt kind = (enum interrupt)worker->job->argument;

    if (worker->cpu.id == 1) {
        count_interrupts(worker, INTERRUPTS_ON);
        machine_mask_interrupts(worker->machine, false);
    }
    for (uint64_t round = 1; round <= SENDINGS + 1; round++) {
        if (worker->cpu.id == 0) {
            while (shared_load(&data->ready) < round)
                cpu_relax();
            send_to(worker, 1, kind == INTERRUPT_NMI ? APIC_NMI : ABI_VECTOR_IPI);
            shared_store(&data->sent, round);
            continue;
        }
        shared_store(&data->ready, round);
        while (shared_load(&data->sent) < round)
            cpu_relax();

        const uint64_t *ipis = &data->counts.taken[kind];

        for (int looks = 0; looks < PATIENCE && shared_load(ipis) < round; looks++)
            continue;
        shared_add(&data->prompt, shared_load(ipis) == round);
        while (shared_load(ipis) < round)
            cpu_relax();
    }
    if (worker->cpu.id == 0)
        ASSERT_UNLESS_NOISY(&worker->cpu, shared_load(&data->prompt), >=, SENDINGS - 2);
}

GUEST_PROGRAM(sleep_through_signals, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    for (int round = 0; round < ROUNDS; round++) {
        ask(ASK_PAUSE, SLEEPER);
        ask(ASK_RESUME, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 0);
    }
}

/* The variant says what masks the timer: CLI, or with interrupts on its own entry. */
GUEST_PROGRAM(sleep_through_timer, struct sleeper)
{
    enum interrupts interrupts = (enum interrupts)worker->job->argument;

    start_sleeper(worker, interrupts);
    set_sleepers_timer(worker, TIMER_PERIODIC | (interrupts == INTERRUPTS_ON ? APIC_MASKED : 0),
                       TIMER_NS);
    ask(ASK_SLEEP, (uint64_t)ROUNDS * TIMER_NS);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 2);
}

GUEST_PROGRAM(sleep_through_rewrite, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    do_while_paused(REWRITE_EVENTS);
    ASSERT_BUG(&worker->cpu, BUG_EVENTS_END_HALT, wakes_of(SLEEPER), ==, 0);
}

GUEST_PROGRAM(sleep_while_in_service, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, INTERRUPTS_ON);
    shared_store(&data->withholds_eoi, true);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 1), ==, 1);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(cpu, wakes_at_second_look(SLEEPER), ==, 1);
    have_sleeper_write(worker, MSR_X2APIC_EOI, 0);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 2), ==, 2);
}

/* An MSI, because hardware that posts IPIs by itself need not look whether the APIC is enabled. */
GUEST_PROGRAM(sleep_with_apic_off, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    have_sleeper_write(worker, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS);
    ask(ASK_SERVE, SEND_MSI);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 1);
    have_sleeper_write(worker, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS | APIC_ENABLED);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, 0), ==, 0);
}

struct steps {
    struct sleeper counts;
    uint64_t steps;
};

GUEST_PROGRAM(halt_from_outside, struct steps)
{
    if (worker->cpu.id == SLEEPER) {
        worker->handlers[INTERRUPT_NMI] = count_nmi;
        for (;; cpu_relax())
            shared_add(&data->steps, 1);
    }
    await_count(&data->steps, 1);
    ask(ASK_PAUSE, SLEEPER);

    uint64_t steps = shared_load(&data->steps);

    ask(ASK_SERVE, SET_HALTED);
    ask(ASK_RESUME, SLEEPER);
    ask(ASK_SLEEP, (uint64_t)ROUNDS * TIMER_NS);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(&data->steps), ==, steps);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(&worker->cpu, await_count(&data->steps, steps + 1), >, steps);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static void change_events(struct attempt *attempt, int fd, enum deed deed)
{
    struct kvm_vcpu_events events;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_VCPU_EVENTS, &events) < 0)
        return;
    if (deed == UNBLOCK_NMIS) {
        events.nmi.masked = false;
        events.nmi.pending = 0; /* which KVM must not look at, without its flag */
        events.flags &= ~(uint32_t)KVM_VCPUEVENT_VALID_NMI_PENDING;
    } else if (deed == RAISE_EXCEPTION) {
        events.exception.pending = true;
        events.exception.nr = DE_VECTOR;
    }
    EXPECT_IOCTL(attempt, fd, KVM_SET_VCPU_EVENTS, &events);
}

static uint64_t do_deed(struct attempt *attempt, struct runner *asker, uint64_t deed)
{
    const struct vm *vm = &asker->guest->vm;
    int fd = vm->vcpus[SLEEPER].fd;
    struct kvm_interrupt extint = {ABI_VECTOR_IPI};
    struct kvm_mp_state state = {deed == SET_HALTED ? KVM_MP_STATE_HALTED : KVM_MP_STATE_RUNNABLE};

    if (deed == SEND_MSI)
        vm_signal_msi(vm, SLEEPER, ABI_VECTOR_IPI);
    else if (deed == SEND_NMI)
        EXPECT_IOCTL(attempt, fd, KVM_NMI, 0);
    else if (deed == SEND_EXTINT)
        EXPECT_IOCTL(attempt, fd, KVM_INTERRUPT, &extint);
    else if (deed == SET_RUNNABLE || deed == SET_HALTED)
        EXPECT_IOCTL(attempt, fd, KVM_SET_MP_STATE, &state);
    else
        change_events(attempt, fd, (enum deed)deed);
    return 0;
}

/* Without this, KVM takes every exception from the VMM for one that is already being delivered. */
static bool allow_pending_exceptions(struct session *session, struct error *error)
{
    struct kvm_enable_cap payloads = {.cap = KVM_CAP_EXCEPTION_PAYLOAD, .args = {1}};

    return KVM_IOCTL(session->guests[0].vm.fd, KVM_ENABLE_CAP, &payloads, error) >= 0;
}

static void check_exception(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, 0);

    if (!kvm_extension(&attempt->host->kvm, KVM_CAP_EXCEPTION_PAYLOAD)) {
        skip(attempt, FEATURE_NONE, "a VMM cannot leave an exception pending before Linux 4.20");
        return;
    }

    AUTO_SESSION struct session *session = attempt_session(attempt, &plan);

    if (session)
        expect(attempt, session->runners[SLEEPER].end == RUNNER_EXCEPTION,
               "the exception was never delivered");
}

static void check_blocked_nmis(struct attempt *attempt)
{
    attempt_rounds(attempt, host_may_halt_in_processor(attempt->host));
}

#define WITH_SLEEPER .venues = RING_0_KVM, .vcpus = 2, .serve = do_deed

static const struct check checks[] = {
    {"an NMI ends a halt", .promise = "each one wakes a vCPU that has interrupts off, once",
     .where = "kvm_vcpu_has_events, __apic_accept_irq", .program = &wake_by_nmi, WITH_SLEEPER},
    {"two NMIs can be pending", .promise = "of three for a vCPU that does not run, it takes two",
     .where = "process_nmi, kvm_check_and_inject_events", .program = &queue_nmis, WITH_SLEEPER},
    {"a blocked NMI waits",
     .promise = "a vCPU that halts in an NMI's handler takes one more, once NMIs are unblocked",
     .where = "kvm_vcpu_has_events, process_nmi", .run = check_blocked_nmis,
     .program = &halt_within_nmi, WITH_SLEEPER},
    {"unblocking an NMI ends a halt", .promise = "the vCPU takes it with no other reason to wake",
     .where = "kvm_vcpu_has_events", .run = check_blocked_nmis, .program = &wake_by_unblocking,
     WITH_SLEEPER},
    {"INIT and SIPI restart a halted vCPU",
     .promise = "it starts at the SIPI's vector, only after an INIT, and with steal time off",
     .where = "kvm_vcpu_has_events, kvm_apic_accept_events, kvm_vcpu_reset",
     .program = &restart_by_sipi, WITH_SLEEPER},
    {"the VMM can end a halt",
     .promise = "an MSI, KVM_NMI, KVM_SET_MP_STATE and KVM_INTERRUPT each do",
     .where = "kvm_vcpu_has_events, kvm_cpu_has_extint, kvm_set_msi", .program = &wake_from_outside,
     WITH_SLEEPER},
    {"a pending exception ends a halt", .promise = "one that the VMM raises is delivered",
     .where = "kvm_vcpu_has_events, kvm_vcpu_ioctl_x86_set_vcpu_events", .run = check_exception,
     .prepare = allow_pending_exceptions, .program = &wake_by_exception, WITH_SLEEPER},
    {"the VMM can halt a vCPU",
     .promise = "after KVM_MP_STATE_HALTED it stands still until it is woken",
     .where = "kvm_arch_vcpu_ioctl_set_mpstate, vcpu_run", .program = &halt_from_outside,
     WITH_SLEEPER},
    {"an IPI interrupts a vCPU on another pCPU",
     .promise = "it does not wait for that vCPU's next exit",
     .where = "kvm_vcpu_kick, kvm_arch_vcpu_should_kick", .without_ple = true,
     .program = &interrupt_while_running, .variant = INTERRUPT_IPI, .needs_two_pcpus = true,
     .may_retry = true, WITH_SLEEPER},
    {"an NMI interrupts a vCPU on another pCPU",
     .promise = "it does not wait for that vCPU's next exit",
     .where = "kvm_vcpu_kick, kvm_arch_vcpu_should_kick", .without_ple = true,
     .program = &interrupt_while_running, .variant = INTERRUPT_NMI, .needs_two_pcpus = true,
     .needs_hardware = true, .may_retry = true, WITH_SLEEPER},
    {"a signal ends no halt",
     .promise = "the vCPU leaves KVM_RUN, and is still halted when it is back",
     .where = "vcpu_block, kvm_vcpu_check_block", .program = &sleep_through_signals, WITH_SLEEPER},
    {"a masked timer ends no halt", .promise = "one that its own entry masks expires unnoticed",
     .where = "vcpu_block, apic_has_pending_timer, kvm_apic_local_deliver",
     .program = &sleep_through_timer, .variant = INTERRUPTS_ON, WITH_SLEEPER},
    {"a timer that CLI masks ends no halt",
     .promise = "its interrupt stays pending, and the vCPU asleep",
     .where = "vcpu_block, kvm_vcpu_check_block", .program = &sleep_through_timer,
     .variant = INTERRUPTS_OFF, WITH_SLEEPER},
    {"rewriting its events ends no halt",
     .promise = "KVM_SET_VCPU_EVENTS with what KVM gave changes nothing",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events", .program = &sleep_through_rewrite,
     WITH_SLEEPER},
    {"an interrupt that is in service ends no halt",
     .promise = "the next one with its vector waits for the EOI",
     .where = "apic_has_interrupt_for_ppr, apic_set_eoi", .program = &sleep_while_in_service,
     .needs_hardware = true, WITH_SLEEPER},
    {"an interrupt for a disabled APIC ends no halt", .promise = "it is dropped",
     .where = "__apic_accept_irq", .program = &sleep_with_apic_off, WITH_SLEEPER},
};
SMOKE_KIND(wake, checks);
#endif
