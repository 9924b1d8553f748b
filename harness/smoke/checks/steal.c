/*
 * Checks steal time. The record at MSR_KVM_STEAL_TIME counts the nanoseconds in which a vCPU wanted
 * to run and did not. Its version is odd only during an update: Documentation/virt/kvm/x86/msr.rst.
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 3, IDLE_NS = 2000000 };

/* Steal time may lie this far outside the bounds that the host's own readings give. */
enum { TOLERANCE_NS = 1000 };

static void expect_growth(struct worker *worker, uint32_t *running, const struct abi_steal *record)
{
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t before_ns = shared_load(&record->steal_ns);

        lose_pcpu(worker, running);
        CPU_ASSERT_THAT(&worker->cpu, shared_load(&record->steal_ns), >, before_ns);
    }
}

GUEST_PROGRAM(watch_steal_grow, uint32_t)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);
    expect_growth(worker, data, steal_of(worker, 0));
}

/*
 * KVM updates the record when the vCPU returns from a ucall, so the guest's value lies between the
 * host's readings before and after.
 */
struct reading {
    uint64_t host_before_ns, guest_ns, host_after_ns;
};

static struct reading read_both(const struct worker *worker)
{
    struct reading reading;

    reading.host_before_ns = ucall(UCALL_STEAL_NS, 0);
    reading.guest_ns = shared_load(&steal_of(worker, 0)->steal_ns);
    reading.host_after_ns = ucall(UCALL_STEAL_NS, 0);
    return reading;
}

/* Each round also sleeps, to check that sleep does not count as steal time. */
GUEST_PROGRAM(compare_steal, uint32_t)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);

    struct reading first = read_both(worker);

    for (int round = 0; round < 2 * ROUNDS; round++) {
        lose_pcpu(worker, data);
        ucall(UCALL_SLEEP, IDLE_NS);

        struct reading last = read_both(worker);
        uint64_t steal_ns = last.guest_ns - first.guest_ns;
        uint64_t host_at_least_ns = last.host_before_ns - first.host_after_ns;
        uint64_t host_at_most_ns = last.host_after_ns - first.host_before_ns;

        CPU_ASSERT_THAT(&worker->cpu, steal_ns + TOLERANCE_NS, >=, host_at_least_ns);
        CPU_ASSERT_THAT(&worker->cpu, steal_ns, <=, host_at_most_ns + TOLERANCE_NS);
    }
}

struct moves {
    _Alignas(64) struct abi_steal records[2];
    uint32_t running;
};

/* Moves the record to another page, then moves it within that page, and then disables it. */
GUEST_PROGRAM(move_steal, struct moves)
{
    struct abi_steal *records[] = {steal_of(worker, 0), &data->records[0], &data->records[1], NULL};

    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    for (struct abi_steal **old = records; *old; old++) {
        struct abi_steal *next = old[1];
        uint64_t value = next ? (uintptr_t)next | KVM_MSR_ENABLED : (uintptr_t)*old;

        machine_write_msr(worker->machine, MSR_KVM_STEAL_TIME, value);

        uint32_t old_version = shared_load(&(*old)->version);

        if (next)
            expect_growth(worker, &data->running, next);
        else
            lose_pcpu(worker, &data->running);
        CPU_ASSERT_THAT(&worker->cpu, shared_load(&(*old)->version), ==, old_version);
    }
}

/*
 * After a preemption the version must be higher. It must also be even, because a vCPU does not run
 * while its own record is updated. In one round the guest first makes the version odd, which KVM
 * must repair.
 */
GUEST_PROGRAM(watch_version, uint32_t)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, data);

    struct abi_steal *record = steal_of(worker, 0);

    for (int round = 0; round < 2 * ROUNDS; round++) {
        uint32_t before =
            round == ROUNDS ? shared_or(&record->version, 1) : shared_load(&record->version);

        lose_pcpu(worker, data);

        uint32_t version = shared_load(&record->version);

        CPU_ASSERT_THAT(&worker->cpu, version % 2, ==, 0);
        CPU_ASSERT_THAT(&worker->cpu, version, >, before);
    }
}

GUEST_PROGRAM(enable_steal, struct moves)
{
    machine_write_msr(worker->machine, MSR_KVM_STEAL_TIME,
                      (uintptr_t)data->records | KVM_MSR_ENABLED);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(&data->records->version), >, 0);
}

GUEST_PROGRAM(keep_other_fields, struct moves)
{
    enum { PATTERN = 0x5a };
    struct abi_steal *record = data->records;
    uint64_t first_ns = UINT64_C(1) << 40;

    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    *record = (struct abi_steal){.steal_ns = first_ns, .flags = PATTERN};
    for (size_t i = 0; i < sizeof record->reserved; i++)
        shared_store(&record->reserved[i], PATTERN);
    machine_write_msr(worker->machine, MSR_KVM_STEAL_TIME, (uintptr_t)record | KVM_MSR_ENABLED);
    expect_growth(worker, &data->running, record);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(&record->steal_ns), >, first_ns);
    CPU_ASSERT_THAT(&worker->cpu, shared_load(&record->flags), ==, PATTERN);
    for (size_t i = 0; i < sizeof record->reserved; i++)
        CPU_ASSERT_THAT(&worker->cpu, shared_load(&record->reserved[i]), ==, PATTERN);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#define TWO_ON_ONE_PCPU .vcpus = 2, .on_one_pcpu = true, .pv_features = 1 << KVM_FEATURE_STEAL_TIME

static const struct check checks[] = {
    {"steal time grows under overcommit", .promise = "it has grown after each preemption",
     .where = "record_steal_time, kvm_arch_vcpu_load", .modes = EVERYWHERE,
     .program = &watch_steal_grow, TWO_ON_ONE_PCPU, .tests_features = 1 << FEATURE_STEAL_TIME},
    {"steal time agrees with the scheduler",
     .promise = "it is the thread's run_delay in schedstat, within 1 us",
     .where = "record_steal_time", .modes = IN_RING_0, .needs_schedstat = true,
     .program = &compare_steal, TWO_ON_ONE_PCPU},
    {"steal time follows its address",
     .promise = "only the latest record is written, and none once it is disabled",
     .where = "record_steal_time, kvm_set_msr_common", .modes = IN_RING_0, .program = &move_steal,
     TWO_ON_ONE_PCPU},
    {"steal time's version is even",
     .promise = "each update leaves it higher and even, whatever it was",
     .where = "record_steal_time", .modes = IN_RING_0, .program = &watch_version, TWO_ON_ONE_PCPU},
    {"steal time starts at once", .promise = "the write that enables it is followed by an update",
     .where = "KVM_REQ_STEAL_UPDATE, in kvm_set_msr_common", .modes = RING_0_KVM,
     .program = &enable_steal, .vcpus = 1, .needs_hardware = true,
     .pv_features = 1 << KVM_FEATURE_STEAL_TIME},
    {"steal time adds to its record",
     .promise = "it starts from what is there, and leaves the other bytes alone",
     .where = "record_steal_time, kvm_set_msr_common", .modes = IN_RING_0,
     .program = &keep_other_fields, TWO_ON_ONE_PCPU},
};
SMOKE_KIND(steal, checks);
#endif
