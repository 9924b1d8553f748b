/*
 * Checks that an event ends a halt under KVM only if it would end one on a real processor. Many
 * things wake a vCPU's thread, and vcpu_block must tell those from the events that
 * kvm_vcpu_has_events lists.
 */
#include "harness/smoke/vmm_action.h"

enum { ROUNDS = 3, TIMER_NS = 500000 };

GUEST_PROGRAM(sleep_through_signals, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    for (int round = 0; round < ROUNDS; round++) {
        ucall(UCALL_PAUSE, SLEEPER);
        ucall(UCALL_RESUME, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 0);
    }
}

/*
 * job->argument says what masks the timer. With IRQS_OFF it is CLI, and with IRQS_ON it is the
 * timer's LVT entry.
 */
GUEST_PROGRAM(sleep_through_timer, struct sleeper)
{
    enum irq_state irqs = (enum irq_state)worker->job->argument;

    start_sleeper(worker, irqs);
    set_sleepers_timer(worker, TIMER_PERIODIC | (irqs == IRQS_ON ? APIC_MASKED : 0), TIMER_NS);
    ucall(UCALL_SLEEP, (uint64_t)ROUNDS * TIMER_NS);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 2);
}

GUEST_PROGRAM(sleep_through_rewrite, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    do_while_paused(REWRITE_EVENTS);
    ASSERT_BUG(&worker->cpu, BUG_EVENTS_END_HALT, wakes_of(SLEEPER), ==, 0);
}

GUEST_PROGRAM(sleep_while_in_service, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, IRQS_ON);
    shared_store(&data->withholds_eoi, true);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 1), ==, 1);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(cpu, wakes_after_pause(SLEEPER), ==, 1);
    have_sleeper_write(worker, MSR_X2APIC_EOI, 0);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_IPI, 2), ==, 2);
}

/*
 * This sends an MSI, because IPI virtualization and AVIC deliver an IPI without KVM, and need not
 * check whether the APIC is enabled.
 */
GUEST_PROGRAM(sleep_with_apic_off, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    have_sleeper_write(worker, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS);
    ucall(UCALL_SERVE, SEND_MSI);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 1);
    have_sleeper_write(worker, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS | APIC_ENABLED);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, 0), ==, 0);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"a signal ends no halt",
     .promise = "the vCPU leaves KVM_RUN, and is still halted when it is back",
     .where = "vcpu_block, kvm_vcpu_check_block", .program = &sleep_through_signals,
     WITH_VMM_ACTIONS},
    {"a masked timer ends no halt", .promise = "one that its own entry masks expires unnoticed",
     .where = "vcpu_block, apic_has_pending_timer, kvm_apic_local_deliver",
     .program = &sleep_through_timer, .variant = IRQS_ON, WITH_VMM_ACTIONS},
    {"a timer that CLI masks ends no halt",
     .promise = "its interrupt stays pending, and the vCPU asleep",
     .where = "vcpu_block, kvm_vcpu_check_block", .program = &sleep_through_timer,
     .variant = IRQS_OFF, WITH_VMM_ACTIONS},
    {"rewriting its events ends no halt",
     .promise = "KVM_SET_VCPU_EVENTS with what KVM gave changes nothing",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events", .program = &sleep_through_rewrite,
     WITH_VMM_ACTIONS},
    {"an interrupt that is in service ends no halt",
     .promise = "the next one with its vector waits for the EOI",
     .where = "apic_has_interrupt_for_ppr, apic_set_eoi", .program = &sleep_while_in_service,
     .needs_hardware = true, WITH_VMM_ACTIONS},
    {"an interrupt for a disabled APIC ends no halt", .promise = "it is dropped",
     .where = "__apic_accept_irq", .program = &sleep_with_apic_off, WITH_VMM_ACTIONS},
};
SMOKE_KIND(wake, checks);
#endif
