/*
 * Checks the steal-time record's preempted byte, which is set while the host keeps a vCPU off its
 * pCPU: Documentation/virt/kvm/x86/msr.rst. kvm_steal_time_set_preempted sets the byte only between
 * instructions, because a guest that sees it may skip a TLB flush (CVE-2022-39189).
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 16 };

struct observations {
    uint32_t running;
    uint64_t steps;      /* Counts switches between vCPUs, or the iterations of vCPU 1's loop. */
    uint64_t set;        /* How many times the preempted byte was seen set. */
    uint64_t will_sleep; /* vCPU 2 is about to sleep in user space. */
};

static uint8_t preempted_byte_of(const struct worker *worker, uint32_t id)
{
    return shared_load(&steal_of(worker, id)->preempted);
}

/* Most preemptions come with a timer interrupt, which is between instructions. Not all do. */
GUEST_PROGRAM(see_it_set, struct observations)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    for (int round = 0; round < ROUNDS; round++) {
        lose_pcpu(worker, &data->running);
        data->set += preempted_byte_of(worker, 1) == 1;
    }
    ASSERT_NOISE_SENSITIVE(&worker->cpu, data->set, >=, ROUNDS * 3 / 4);
}

GUEST_PROGRAM(see_it_cleared, struct observations)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    for (int round = 0; round < ROUNDS / 2; round++) {
        lose_pcpu(worker, &data->running);
        CPU_ASSERT_THAT(&worker->cpu, preempted_byte_of(worker, 0), ==, 0);
    }
}

/* The vCPUs first preempt each other. Then vCPU 1 halts, and vCPU 2 sleeps in user space. */
GUEST_PROGRAM(see_it_clear_in_sleep, struct observations)
{
    while (shared_load(&data->steps) < ROUNDS / 2)
        if (shared_swap(&data->running, worker->cpu.id) != worker->cpu.id)
            shared_add(&data->steps, 1);
    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    while (worker->cpu.id == 2) {
        shared_store(&data->will_sleep, 1);
        ucall(UCALL_SLEEP, UINT32_MAX);
    }
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    ASSERT_BUG(&worker->cpu, BUG_PREEMPTED_IN_SLEEP, preempted_byte_of(worker, 1), ==, 0);
    await_count(&data->will_sleep, 1);
    ucall(UCALL_AWAIT_SLEEP, 2);
    ASSERT_BUG(&worker->cpu, BUG_PREEMPTED_IN_SLEEP, preempted_byte_of(worker, 2), ==, 0);
}

static void await_step(const uint64_t *steps)
{
    for (uint64_t before = shared_load(steps); shared_load(steps) == before;)
        cpu_relax();
}

/*
 * A round counts only if vCPU 1's thread did not wait for its pCPU. If the thread waited, it was
 * preempted, and the byte may rightly be set.
 */
GUEST_PROGRAM(see_it_clear_when_paused, struct observations)
{
    int counted = 0;

    while (worker->cpu.id == 1)
        shared_add(&data->steps, 1);
    for (int round = 0; round < (counted ? ROUNDS : 8 * ROUNDS); round++) {
        await_step(&data->steps);

        uint64_t waited_ns = ucall(UCALL_STEAL_NS, 1);

        await_step(&data->steps);
        ucall(UCALL_PAUSE, 1);
        if (ucall(UCALL_STEAL_NS, 1) == waited_ns) {
            ASSERT_NOISE_SENSITIVE(&worker->cpu, preempted_byte_of(worker, 1), ==, 0);
            counted++;
        }
        ucall(UCALL_RESUME, 1);
    }
    if (!counted)
        ucall(UCALL_INCONCLUSIVE, 0);
}

struct moved_byte {
    _Alignas(64) struct abi_steal record;
    uint32_t running;
    /* The values that vCPU 1 is to write, and has written, to its MSR. */
    uint64_t wanted, written;
};

/*
 * Has vCPU 1 write `value` to its MSR. Bit 0 of the result says whether its original record was
 * ever marked preempted afterwards. Bit 1 says the same of the second record.
 */
static uint32_t marks_after_write(struct worker *worker, struct moved_byte *data, uint64_t value)
{
    uint32_t marks = 0;

    shared_store(&data->wanted, value);
    while (shared_load(&data->written) != value)
        continue;
    for (int round = 0; round < ROUNDS / 4; round++) {
        lose_pcpu(worker, &data->running);
        marks |= preempted_byte_of(worker, 1) | (uint32_t)shared_load(&data->record.preempted) << 1;
    }
    return marks;
}

GUEST_PROGRAM(see_it_follow, struct moved_byte)
{
    uintptr_t second = (uintptr_t)&data->record;

    while (worker->cpu.id == 1) {
        uint64_t wanted = shared_load(&data->wanted);

        shared_store(&data->running, 1);
        if (wanted == data->written)
            continue;
        machine_write_msr(worker->machine, MSR_KVM_STEAL_TIME, wanted);
        shared_store(&data->written, wanted);
    }
    ASSERT_NOISE_SENSITIVE(&worker->cpu, marks_after_write(worker, data, second | KVM_MSR_ENABLED),
                           ==, 2);
    ASSERT_NOISE_SENSITIVE(&worker->cpu, marks_after_write(worker, data, second), ==, 0);
}

GUEST_PROGRAM(serve_beside_competitor, struct observations)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    lose_pcpu(worker, &data->running);
    ucall(UCALL_SERVE, 0);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#include <inttypes.h>
#include <sys/resource.h>

static void check_in_hypercall(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;
    if (median_offers(session) > PROMPT_OFFERS)
        skip_inconclusive(attempt, "it needs a yield that gives up the pCPU");
    EXPECT_BUG(attempt, BUG_PREEMPTED_IN_MID_INSTRUCTION, !was_mostly_marked_preempted(session),
               "it was set after most of %d yields", HAND_OFFS);
}

static long preemptions_of_this_thread(void)
{
    struct rusage usage = {0};

    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nivcsw;
}

static uint64_t preemptions_counted(struct attempt *attempt, const struct vcpu_thread *vcpu_thread)
{
    return stat_now(attempt, vcpu_thread, "preemption_reported") +
           stat_now(attempt, vcpu_thread, "preemption_other");
}

/*
 * KVM_GET_LAPIC allocates memory with the vCPU loaded, and any kernel may preempt the thread at
 * that point.
 */
static uint64_t be_preempted_in_ioctls(struct attempt *attempt, struct vcpu_thread *caller,
                                       uint64_t unused)
{
    uint64_t before = preemptions_counted(attempt, caller);
    long until = preemptions_of_this_thread() + 2L * ROUNDS;
    struct kvm_lapic_state lapic;

    while (preemptions_of_this_thread() < until && attempt->outcome.kind == OUTCOME_PASS &&
           !caller->vcpu->stopping)
        for (int i = 0; i < ROUNDS; i++)
            EXPECT_IOCTL(attempt, caller->vcpu->fd, KVM_GET_LAPIC, &lapic);

    uint64_t counted = preemptions_counted(attempt, caller) - before;

    EXPECT_BUG(attempt, BUG_PREEMPTED_OUTSIDE_RUN, counted == 0,
               "KVM counted %" PRIu64 " preemptions during KVM_GET_LAPIC", counted);
    return unused;
}

#define NEEDS_PREEMPTED_BYTE .needs_hardware = true, .pv_features = 1 << KVM_FEATURE_STEAL_TIME
#define ON_ONE_PCPU .modes = RING_0_KVM, .on_one_pcpu = true, NEEDS_PREEMPTED_BYTE

static const struct check checks[] = {
    {"preempted is set", .promise = "a vCPU that the host took off its pCPU reads as preempted",
     .where = "kvm_arch_vcpu_put, kvm_steal_time_set_preempted", .program = &see_it_set, .vcpus = 2,
     .modes = KVM_WAKE_MODES, .on_one_pcpu = true, .may_retry = true, NEEDS_PREEMPTED_BYTE},
    {"preempted is clear once it runs", .promise = "no vCPU ever reads itself as preempted",
     .where = "record_steal_time", .program = &see_it_cleared, .vcpus = 2, ON_ONE_PCPU},
    {"preempted is clear in sleep", .promise = "neither a halt nor an exit to user space sets it",
     .where = "kvm_arch_vcpu_put, kvm_sched_out", .program = &see_it_clear_in_sleep, .vcpus = 3,
     ON_ONE_PCPU},
    {"preempted is clear in mid-instruction",
     .promise = "losing the pCPU within a hypercall does not set it",
     .where = "at_instruction_boundary, in kvm_steal_time_set_preempted", .run = check_in_hypercall,
     .program = &ping_pong_by_yield, .vcpus = 2, .may_retry = true, ON_ONE_PCPU},
    {"preempted is clear when the VMM stops it",
     .promise = "a signal that ends KVM_RUN does not set it", .where = "kvm_arch_vcpu_put",
     .modes = RING_0_KVM, .program = &see_it_clear_when_paused, .vcpus = 2, .needs_two_pcpus = true,
     .needs_schedstat = true, .without_ple = true, .may_retry = true, NEEDS_PREEMPTED_BYTE},
    {"preempted follows its address",
     .promise = "only the latest record is marked, and none once it is disabled",
     .where = "kvm_steal_time_set_preempted", .program = &see_it_follow, .vcpus = 2,
     .may_retry = true, ON_ONE_PCPU},
    {"no preemption counts outside KVM_RUN",
     .promise = "a vCPU that is in another ioctl does not want to run",
     .where = "wants_to_run, in kvm_sched_out", .serve = be_preempted_in_ioctls,
     .program = &serve_beside_competitor, .vcpus = 2, .needs_stats = true, ON_ONE_PCPU},
};
SMOKE_KIND(preempted, checks);
#endif
