/*
 * Checks that HLT stops a vCPU until there is an interrupt that it can take, as the architecture
 * requires. KVM implements this in __kvm_emulate_halt and kvm_vcpu_has_events.
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 4, TIMER_NS = 1000000 };

static void halt_until_kicked(struct worker *worker)
{
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    for (uint64_t kicks = 0; kicks < ROUNDS; kicks++) {
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), <=, kicks);
        cpu_kick(&worker->cpu, 1);
    }
}

GUEST_PROGRAM(halt_with_interrupts_on, char)
{
    halt_until_kicked(worker);
}

GUEST_PROGRAM(halt_with_interrupts_off, char)
{
    machine_mask_interrupts(worker->machine, worker->cpu.id == 1);
    halt_until_kicked(worker);
}

static void count_interrupt(struct worker *worker)
{
    count_up(worker->arena.data);
    worker_end_interrupt(worker);
}

/*
 * After this call, each cpu_halt() is STI and HLT, and interrupts can arrive only there.
 * job->argument says whether the machine is known to lose STI's interrupt shadow.
 */
static void take_while_halted(struct worker *worker, enum interrupt interrupt)
{
    worker->relies_on_sti = !worker->job->argument;
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, interrupt, count_interrupt);
}

GUEST_PROGRAM(wake_by_ipi, uint64_t)
{
    if (worker->cpu.id == 1) {
        take_while_halted(worker, INTERRUPT_IPI);
        halt_for_ever(worker);
    }
    for (uint64_t ipis = 0; ipis < ROUNDS; ipis++) {
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, ipis);
        worker_send_ipi(worker, 1);
        CPU_ASSERT_THAT(&worker->cpu, await_count(data, ipis + 1), ==, ipis + 1);
    }
}

GUEST_PROGRAM(wake_by_timer, uint64_t)
{
    if (worker->cpu.id == 0) {
        CPU_ASSERT_THAT(&worker->cpu, await_count(data, ROUNDS), ==, ROUNDS);
        return;
    }
    take_while_halted(worker, INTERRUPT_TIMER);
    for (uint64_t timers = 1; timers <= ROUNDS; timers++) {
        worker_set_timer(worker, TIMER_NS, false);
        cpu_halt(&worker->cpu);
        CPU_ASSERT_THAT(&worker->cpu, shared_load(data), ==, timers);
    }
}

GUEST_PROGRAM(halt_with_one_pending, uint64_t)
{
    take_while_halted(worker, INTERRUPT_IPI);
    for (uint64_t ipis = 1; ipis <= ROUNDS; ipis++) {
        worker_send_ipi(worker, worker->cpu.id);
        cpu_halt(&worker->cpu);
        CPU_ASSERT_THAT(&worker->cpu, shared_load(data), ==, ipis);
    }
}

/*
 * vCPU 1 has the IPI masked during its first halt. The kick ends that halt, and the next halt lets
 * the IPI in.
 */
static void send_masked_ipi(struct worker *worker, const uint64_t *interrupts)
{
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    worker_send_ipi(worker, 1);
    CPU_ASSERT_THAT(&worker->cpu, wakes_after_pause(1), ==, 0);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(interrupts), ==, 0);
    cpu_kick(&worker->cpu, 1);
    CPU_ASSERT_THAT(&worker->cpu, await_count(interrupts, 1), ==, 1);
}

GUEST_PROGRAM(mask_by_flag, uint64_t)
{
    if (worker->cpu.id == 0) {
        send_masked_ipi(worker, data);
        return;
    }
    machine_mask_interrupts(worker->machine, true);
    cpu_halt(&worker->cpu);
    take_while_halted(worker, INTERRUPT_IPI);
    halt_for_ever(worker);
}

GUEST_PROGRAM(mask_by_priority, uint64_t)
{
    if (worker->cpu.id == 0) {
        send_masked_ipi(worker, data);
        return;
    }
    take_while_halted(worker, INTERRUPT_IPI);
    machine_write_msr(worker->machine, MSR_X2APIC_TASK_PRIORITY, UINT8_MAX);
    cpu_halt(&worker->cpu);
    machine_write_msr(worker->machine, MSR_X2APIC_TASK_PRIORITY, 0);
    halt_for_ever(worker);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

/*
 * QEMU 7.2 loses STI's interrupt shadow if a host interrupt arrives in it. A pending interrupt is
 * then taken before the HLT, about once in 400 halts. So under QEMU the guest is told to work
 * around the lost shadow.
 */
static void check_with_qemu_workaround(struct attempt *attempt)
{
    const struct host *host = attempt->host;

    attempt_with_argument(attempt, host->emulator && !host_is_under_bochs(host));
}

static const struct check checks[] = {
    {"HLT blocks", .promise = "a halt returns no more often than it is kicked",
     .where = "__kvm_emulate_halt, vcpu_block", .modes = EVERYWHERE,
     .program = &halt_with_interrupts_on, .vcpus = 2},
    {"HLT blocks with interrupts off",
     .promise = "a halt after CLI returns no more often than it is kicked",
     .where = "__kvm_emulate_halt, vcpu_block", .modes = IN_RING_0,
     .program = &halt_with_interrupts_off, .vcpus = 2},
    {"an IPI ends a halt", .promise = "each IPI wakes a halted vCPU once",
     .where = "kvm_vcpu_has_events, kvm_vcpu_kick", .modes = RING_0_KVM, .program = &wake_by_ipi,
     .vcpus = 2},
    {"a timer ends a halt", .promise = "each expiry of its APIC timer wakes a halted vCPU once",
     .where = "kvm_vcpu_check_block, apic_timer_expired", .modes = RING_0_KVM,
     .run = check_with_qemu_workaround, .program = &wake_by_timer, .vcpus = 2},
    {"a pending interrupt prevents a halt",
     .promise = "STI and HLT take an interrupt that was already pending",
     .where = "kvm_vcpu_has_events", .modes = RING_0_KVM, .program = &halt_with_one_pending,
     .run = check_with_qemu_workaround, .vcpus = 1},
    {"an interrupt that CLI masks ends no halt", .promise = "it stays pending, and the vCPU asleep",
     .where = "kvm_vcpu_has_events, kvm_arch_interrupt_allowed", .modes = RING_0_KVM,
     .program = &mask_by_flag, .vcpus = 2},
    {"an interrupt that the TPR masks ends no halt",
     .promise = "it stays pending, and the vCPU asleep",
     .where = "kvm_vcpu_has_events, apic_has_interrupt_for_ppr", .modes = RING_0_KVM,
     .program = &mask_by_priority, .vcpus = 2},
};
SMOKE_KIND(halt, checks);
#endif
