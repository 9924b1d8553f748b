/*
 * Checks that APIC ids and IPI destinations survive a restore, and that IPIs, kicks and yields
 * follow an id that the VMM has changed: KVM_SET_LAPIC in Documentation/virt/kvm/api.rst.
 */
#include "harness/smoke/sleeper.h"

enum { NEW_APIC_ID = 9 };

/*
 * Wakes the vCPU with a kick if job->argument is set. Otherwise it sends an NMI, which needs no
 * EOI.
 */
static void wake_id(struct worker *worker, uint32_t id)
{
    if (worker->job->argument)
        cpu_kick(&worker->cpu, id);
    else
        send_to(worker, id, APIC_NMI);
}

static void expect_new_id(struct worker *worker)
{
    uint64_t wakes = wakes_of(SLEEPER);

    wake_id(worker, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes);
    wake_id(worker, NEW_APIC_ID);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes + 1);
}

GUEST_PROGRAM(restore_apic_id, struct sleeper)
{
    start_sleeper(worker, IRQS_OFF);
    ucall(UCALL_PAUSE, SLEEPER);
    ucall(UCALL_SERVE, 0);
    ucall(UCALL_RESUME, SLEEPER);
    expect_new_id(worker);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_RESTORE, how);
        expect_new_id(worker);
    }
}

/* Yields once to `id`, and returns how many of vCPU 0's yields have succeeded so far. */
static uint64_t yields_after_one_to(struct worker *worker, uint32_t *running, uint32_t id)
{
    lose_pcpu(worker, running);
    cpu_yield(&worker->cpu, id);
    return statistic_of(0, "directed_yield_successful");
}

GUEST_PROGRAM(yield_to_new_apic_id, uint32_t)
{
    if (worker->cpu.id == SLEEPER)
        compete_for_ever(worker, data);
    lose_pcpu(worker, data);
    ucall(UCALL_PAUSE, SLEEPER);
    ucall(UCALL_SERVE, 0);
    ucall(UCALL_RESUME, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, yields_after_one_to(worker, data, SLEEPER), ==, 0);
    ASSERT_NOISE_SENSITIVE(&worker->cpu, yields_after_one_to(worker, data, NEW_APIC_ID), ==, 1);
}

/* Sends to the sleeper's logical id, to test that KVM recomputes that id during a restore. */
GUEST_PROGRAM(restore_x2apic, struct sleeper)
{
    uint64_t command = (uint64_t)(1 << SLEEPER) << 32 | APIC_LOGICAL | ABI_VECTOR_IPI;

    start_sleeper(worker, IRQS_ON);
    for (uint64_t how = 0; how <= RESTORES; how++) {
        machine_write_msr(worker->machine, MSR_X2APIC_COMMAND, command);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, (uint32_t)read_msr(&worker->cpu, MSR_X2APIC_COMMAND), ==,
                        (uint32_t)command);
    }
}

/*
 * KVM gives the VMM the interrupt command register in two halves. The destination here is an id
 * that no vCPU has.
 */
GUEST_PROGRAM(restore_destination, char)
{
    struct cpu *cpu = &worker->cpu;

    send_to(worker, NEW_APIC_ID, ABI_VECTOR_IPI);
    ASSERT_BUG(cpu, BUG_ICR_DESTINATION_LOST, read_msr(cpu, MSR_X2APIC_COMMAND) >> 32, ==,
               NEW_APIC_ID);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_RESTORE, how);
        CPU_ASSERT_THAT(cpu, read_msr(cpu, MSR_X2APIC_COMMAND) >> 32, ==, NEW_APIC_ID);
    }
}

#if __STDC_HOSTED__
#include "harness/smoke/lapic.h"

enum { APIC_ID_AT = 0x20, XAPIC_ID_SHIFT = 24, X2APIC_MODE = 1 << 10 };

/* Only an xAPIC's id can be changed. */
static void leave_x2apic_mode(struct attempt *attempt, int fd)
{
    struct kvm_sregs sregs;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_SREGS, &sregs) < 0)
        return;
    sregs.apic_base &= ~(uint64_t)X2APIC_MODE;
    EXPECT_IOCTL(attempt, fd, KVM_SET_SREGS, &sregs);
}

static uint64_t change_apic_id(struct attempt *attempt, struct vcpu_thread *caller, uint64_t unused)
{
    int fd = caller->guest->vm.vcpus[SLEEPER].fd;

    leave_x2apic_mode(attempt, fd);
    set_apic_register(attempt, fd, APIC_ID_AT, NEW_APIC_ID << XAPIC_ID_SHIFT);
    (void)unused;
    return 0;
}

static const struct check checks[] = {
    {"IPIs follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_recalculate_apic_map", .program = &restore_apic_id,
     .serve = change_apic_id, WITH_SLEEPER},
    {"kicks follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_pv_kick_cpu_op", .program = &restore_apic_id,
     .serve = change_apic_id, .variant = true, WITH_SLEEPER},
    {"yields follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_sched_yield", .program = &yield_to_new_apic_id,
     .serve = change_apic_id, .on_one_pcpu = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD,
     .needs_stats = true, .may_retry = true, .uses_yield_to = true, WITH_SLEEPER},
    {"the x2APIC's registers survive a restore",
     .promise = "its logical id still reaches it, and its command register reads the same",
     .where = "kvm_apic_state_fixup", .program = &restore_x2apic, WITH_SLEEPER},
    {"an IPI's destination survives a restore",
     .promise = "the x2APIC's command register still has it",
     .where = "kvm_x2apic_icr_write, kvm_apic_state_fixup", .modes = RING_0_KVM,
     .program = &restore_destination, .vcpus = 1},
};
SMOKE_KIND(restore, checks);
#endif
