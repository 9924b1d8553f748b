/*
 * Checks that a halt, and the kicks and interrupts that are pending for a vCPU, survive a snapshot
 * or a live migration. See the KVM_GET_ and KVM_SET_ ioctls of Documentation/virt/kvm/api.rst. Most
 * programs have their VM restored in place, and then in a new VM.
 */
#include "harness/smoke/sleeper.h"

GUEST_PROGRAM(restore_halt, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, how);
        worker_send_ipi(worker, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
    }
}

/* Before Linux 6.15, a kick that is restored in place also ends the next halt, harmlessly. */
GUEST_PROGRAM(restore_kick, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        uint64_t wakes = wakes_of(SLEEPER);

        ucall(UCALL_PAUSE, SLEEPER);
        cpu_kick(&worker->cpu, SLEEPER);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), >, wakes);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), <=, wakes + 2);
        wakes = wakes_of(SLEEPER);
        cpu_kick(&worker->cpu, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes + 1);
    }
}

GUEST_PROGRAM(restore_pending_interrupt, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_PAUSE, SLEEPER);
        worker_send_ipi(worker, SLEEPER);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
    }
}

/*
 * The TPR or an interrupt in service blocks the sleeper's next IPI, until the sleeper writes 0 to
 * the MSR `release`.
 */
static void restore_held_back(struct worker *worker, enum restore how, uint32_t release)
{
    uint64_t ipis = taken(worker, INTERRUPT_IPI, 0);

    worker_send_ipi(worker, SLEEPER);
    ucall(UCALL_RESTORE, how);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, 0), ==, ipis);
    have_sleeper_write(worker, release, 0);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, ipis + 1), ==, ipis + 1);
}

GUEST_PROGRAM(restore_priority, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    for (enum restore how = 0; how < RESTORES; how++) {
        have_sleeper_write(worker, MSR_X2APIC_TASK_PRIORITY, UINT8_MAX);
        restore_held_back(worker, how, MSR_X2APIC_TASK_PRIORITY);
    }
    shared_store(&data->withholds_eoi, true);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, RESTORES + 1), ==, RESTORES + 1);
    for (enum restore how = 0; how < RESTORES; how++)
        restore_held_back(worker, how, MSR_X2APIC_EOI);
}

/*
 * job->argument is the number of pending NMIs. This program tolerates a repeated NMI after a
 * restore in place. restore_nmi_in_place tests for that bug.
 */
GUEST_PROGRAM(restore_nmis, struct sleeper)
{
    uint64_t nmis = 0;

    start_sleeper(worker, IRQS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        uint64_t first = nmis + 1;

        ucall(UCALL_PAUSE, SLEEPER);
        for (uint64_t i = 0; i < worker->job->argument; i++, nmis++)
            send_to(worker, SLEEPER, APIC_NMI);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, first), >=, first);
        ASSERT_BUG(&worker->cpu, BUG_SECOND_NMI_LOST, taken(worker, INTERRUPT_NMI, 0), >=, nmis);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 0), <=,
                        how == RESTORE_IN_PLACE ? first + 1 : nmis);
        nmis = taken(worker, INTERRUPT_NMI, 0);
    }
}

GUEST_PROGRAM(restore_nmi_in_place, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    ucall(UCALL_PAUSE, SLEEPER);
    send_to(worker, SLEEPER, APIC_NMI);
    ucall(UCALL_RESTORE, RESTORE_IN_PLACE);
    ASSERT_BUG(&worker->cpu, BUG_VIRTUAL_NMI_NOT_CLEARED, taken(worker, INTERRUPT_NMI, 1), <=, 1);
}

GUEST_PROGRAM(restore_within_nmi, struct sleeper)
{
    start_sleeper_within_nmi(worker);
    send_to(worker, SLEEPER, APIC_NMI);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 0), ==, 1);
    }
    shared_store(&data->stays_in_nmi, false);
    cpu_kick(&worker->cpu, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 2), ==, 2);
}

/*
 * Restores the VM once while the vCPU waits for its SIPI, and once while both the INIT and the SIPI
 * are still pending.
 */
GUEST_PROGRAM(restore_start_up, struct sleeper)
{
    uint64_t starts = 0;

    start_sleeper(worker, IRQS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, starts);
        send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
        CPU_ASSERT_THAT(&worker->cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, ++starts);

        ucall(UCALL_PAUSE, SLEEPER);
        send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
        send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, ++starts);
    }
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"a halt survives a restore", .promise = "the vCPU sleeps on, until an IPI wakes it",
     .where = "kvm_arch_vcpu_ioctl_set_mpstate, and the other KVM_SET_ ioctls",
     .program = &restore_halt, WITH_SLEEPER},
    {"a halted vCPU's kick survives a restore",
     .promise = "a vCPU that was kicked while it was paused wakes",
     .where = "pv_unhalted, in kvm_arch_vcpu_ioctl_get_mpstate", .program = &restore_kick,
     WITH_SLEEPER},
    {"a pending interrupt survives a restore", .promise = "it ends the halt, and is taken once",
     .where = "kvm_apic_set_state, kvm_apic_update_apicv", .program = &restore_pending_interrupt,
     WITH_SLEEPER},
    {"the APIC's priority survives a restore",
     .promise = "the TPR and an interrupt in service still hold another back",
     .where = "kvm_apic_set_state, apic_update_ppr, __set_sregs_common",
     .program = &restore_priority, .needs_hardware = true, WITH_SLEEPER},
    {"a pending NMI survives a restore", .promise = "it ends the halt, and a new VM takes it once",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .program = &restore_nmis, .variant = 1, WITH_SLEEPER},
    {"a restore in place repeats no NMI", .promise = "the saved one replaces the pending one",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events, process_nmi", .program = &restore_nmi_in_place,
     WITH_SLEEPER},
    {"two pending NMIs survive a restore", .promise = "both are taken",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .program = &restore_nmis, .variant = 2, WITH_SLEEPER},
    {"a blocked NMI survives a restore", .promise = "it still waits for the handler's IRET",
     .where = "nmi.masked, in kvm_vcpu_ioctl_x86_set_vcpu_events", .program = &restore_within_nmi,
     WITH_SLEEPER},
    {"INIT and SIPI survive a restore",
     .promise = "a vCPU that was being started starts, and only after its SIPI",
     .where = "kvm_arch_vcpu_ioctl_get_mpstate, kvm_apic_accept_events",
     .program = &restore_start_up, WITH_SLEEPER},
};
SMOKE_KIND(restore, checks);
#endif
