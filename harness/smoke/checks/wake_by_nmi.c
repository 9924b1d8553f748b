/*
 * Checks that an NMI ends a halt as on a real processor, and that a blocked NMI waits.
 * kvm_vcpu_has_events lists what must end a halt.
 */
#include "harness/smoke/vmm_action.h"

enum { ROUNDS = 3 };

GUEST_PROGRAM(wake_by_nmi, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    for (uint64_t nmis = 1; nmis <= ROUNDS; nmis++) {
        send_to(worker, SLEEPER, APIC_NMI);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, nmis), ==, nmis);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, nmis);
    }
}

/*
 * A processor would have begun to handle the first NMI and latched the second. It would drop the
 * third.
 */
GUEST_PROGRAM(queue_nmis, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    ucall(UCALL_PAUSE, SLEEPER);
    for (int nmi = 0; nmi < 3; nmi++)
        send_to(worker, SLEEPER, APIC_NMI);
    ucall(UCALL_RESUME, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 2), ==, 2);
}

/*
 * KVM ends the halt before it finds that the NMI is blocked, so each NMI may cost one wake-up.
 * job->argument says whether the vCPU may then halt in the processor instead of in KVM. Any exit
 * ends such a halt, so the wake-ups are not counted in that case.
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
    ucall(UCALL_PAUSE, SLEEPER);
    ucall(UCALL_SERVE, UNBLOCK_NMIS);
    ucall(UCALL_SERVE, SET_RUNNABLE);
    ucall(UCALL_RESUME, SLEEPER);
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

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static void check_blocked_nmis(struct attempt *attempt)
{
    attempt_with_argument(attempt, host_may_halt_in_processor(attempt->host));
}

static const struct check checks[] = {
    {"an NMI ends a halt", .promise = "each one wakes a vCPU that has interrupts off, once",
     .where = "kvm_vcpu_has_events, __apic_accept_irq", .program = &wake_by_nmi, WITH_VMM_ACTIONS},
    {"two NMIs can be pending", .promise = "of three for a vCPU that does not run, it takes two",
     .where = "process_nmi, kvm_check_and_inject_events", .program = &queue_nmis, WITH_VMM_ACTIONS},
    {"a blocked NMI waits",
     .promise = "a vCPU that halts in an NMI's handler takes one more, once NMIs are unblocked",
     .where = "kvm_vcpu_has_events, process_nmi", .run = check_blocked_nmis,
     .program = &halt_within_nmi, WITH_VMM_ACTIONS},
    {"unblocking an NMI ends a halt", .promise = "the vCPU takes it with no other reason to wake",
     .where = "kvm_vcpu_has_events", .run = check_blocked_nmis, .program = &wake_by_unblocking,
     WITH_VMM_ACTIONS},
};
SMOKE_KIND(wake, checks);
#endif
