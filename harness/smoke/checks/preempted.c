/*
 * The steal-time record's preempted byte is set while the host keeps a vCPU off its pCPU:
 * Documentation/virt/kvm/x86/msr.rst. kvm_steal_time_set_preempted sets it only between
 * instructions, since a guest may take it as leave to skip a TLB flush (CVE-2022-39189).
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 16 };

struct sightings {
    struct hand_offs hand_offs;
    uint32_t running;
    uint64_t looks, set;
};

static uint8_t byte_of(const struct worker *worker, uint32_t id)
{
    return shared_load(&steal_of(worker, id)->preempted);
}

/* Most preemptions come with a timer interrupt, which is between instructions. Not all do. */
GUEST_PROGRAM(see_it_set, struct sightings)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    for (int round = 0; round < ROUNDS; round++) {
        lose_pcpu(worker, &data->running);
        data->set += byte_of(worker, 1) == 1;
    }
    CPU_ASSERT_THAT(&worker->cpu, data->set, >=, ROUNDS * 3 / 4);
}

GUEST_PROGRAM(see_it_cleared, struct sightings)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    for (int round = 0; round < ROUNDS / 2; round++) {
        lose_pcpu(worker, &data->running);
        CPU_ASSERT_THAT(&worker->cpu, byte_of(worker, 0), ==, 0);
    }
}

/* Both have been preempted before. Then vCPU 1 halts, and vCPU 2 sleeps in user space. */
GUEST_PROGRAM(see_it_clear_in_sleep, struct sightings)
{
    while (shared_load(&data->looks) < ROUNDS / 2)
        if (shared_swap(&data->running, worker->cpu.id) != worker->cpu.id)
            shared_add(&data->looks, 1);
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    while (worker->cpu.id == 2) {
        shared_store(&data->set, 1);
        ask(ASK_SLEEP, UINT32_MAX);
    }
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    CPU_ASSERT_THAT(&worker->cpu, byte_of(worker, 1), ==, 0);
    await_count(&data->set, 1);
    ask(ASK_AWAIT_SLEEP, 2);
    CPU_ASSERT_THAT(&worker->cpu, byte_of(worker, 2), ==, 0);
}

static void look_and_yield(struct cpu *cpu, uint32_t other)
{
    struct sightings *data = ((struct worker *)(void *)cpu)->arena.data;

    shared_add(&data->looks, 1);
    shared_add(&data->set, cpu_is_preempted(cpu, other));
    cpu_yield(cpu, other);
}

/* The other vCPU lost its pCPU within a hypercall, unless a timer interrupt came just before. */
GUEST_PROGRAM(see_it_clear_in_hypercall, struct sightings)
{
    take_turns(worker, &data->hand_offs, look_and_yield);
    CPU_ASSERT_THAT(&worker->cpu, data->set, <=, data->looks / 2);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#define ON_ONE_PCPU \
    .venues = RING_0_KVM, .needs_hardware = true, .on_one_pcpu = true, \
    .pv_features = 1 << KVM_FEATURE_STEAL_TIME

static const struct check checks[] = {
    {"preempted is set", .promise = "a vCPU that the host took off its pCPU reads as preempted",
     .where = "kvm_arch_vcpu_put, kvm_steal_time_set_preempted", .program = &see_it_set, .vcpus = 2,
     .may_retry = true, ON_ONE_PCPU},
    {"preempted is clear once it runs", .promise = "no vCPU ever reads itself as preempted",
     .where = "record_steal_time", .program = &see_it_cleared, .vcpus = 2, ON_ONE_PCPU},
    {"preempted is clear in sleep", .promise = "neither a halt nor an exit to user space sets it",
     .where = "kvm_arch_vcpu_put, kvm_sched_out", .program = &see_it_clear_in_sleep, .vcpus = 3,
     ON_ONE_PCPU},
    {"preempted is clear in mid-instruction",
     .promise = "losing the pCPU within a hypercall does not set it",
     .where = "at_instruction_boundary, in kvm_steal_time_set_preempted",
     .program = &see_it_clear_in_hypercall, .vcpus = 2, .may_retry = true, ON_ONE_PCPU},
};
SMOKE_KIND(preempted, checks);
#endif
