/* Checks that the VMM's ioctls can end a vCPU's halt, and can halt a running vCPU. */
#include "harness/smoke/vmm_action.h"

enum { STAY_HALTED_NS = 1500000 };

GUEST_PROGRAM(wake_from_outside, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, IRQS_ON);
    ucall(UCALL_SERVE, SEND_MSI);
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

/*
 * The sleeper has no handler for the exception, so the exception ends the session before vCPU 0
 * returns.
 */
GUEST_PROGRAM(wake_by_exception, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    do_while_paused(RAISE_EXCEPTION);
    await_halted(SLEEPER);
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
    ucall(UCALL_PAUSE, SLEEPER);

    uint64_t steps = shared_load(&data->steps);

    ucall(UCALL_SERVE, SET_HALTED);
    ucall(UCALL_RESUME, SLEEPER);
    ucall(UCALL_SLEEP, STAY_HALTED_NS);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(&data->steps), ==, steps);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(&worker->cpu, await_count(&data->steps, steps + 1), >, steps);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

/*
 * Without this capability, KVM treats every exception from the VMM as one that is already being
 * delivered.
 */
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
        expect(attempt, session->vcpu_threads[SLEEPER].end == VCPU_THREAD_EXCEPTION,
               "the exception was never delivered");
}

static const struct check checks[] = {
    {"the VMM can end a halt",
     .promise = "an MSI, KVM_NMI, KVM_SET_MP_STATE and KVM_INTERRUPT each do",
     .where = "kvm_vcpu_has_events, kvm_cpu_has_extint, kvm_set_msi", .program = &wake_from_outside,
     WITH_VMM_ACTIONS},
    {"a pending exception ends a halt", .promise = "one that the VMM raises is delivered",
     .where = "kvm_vcpu_has_events, kvm_vcpu_ioctl_x86_set_vcpu_events", .run = check_exception,
     .prepare = allow_pending_exceptions, .program = &wake_by_exception, WITH_VMM_ACTIONS},
    {"the VMM can halt a vCPU",
     .promise = "after KVM_MP_STATE_HALTED it stands still until it is woken",
     .where = "kvm_arch_vcpu_ioctl_set_mpstate, vcpu_run", .program = &halt_from_outside,
     WITH_VMM_ACTIONS},
};
SMOKE_KIND(wake, checks);
#endif
