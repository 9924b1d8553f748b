/*
 * Checks that KVM_HC_KICK_CPU wakes the vCPU that it names from HLT:
 * Documentation/virt/kvm/x86/hypercalls.rst. Linux's paravirtual locks also rely on KVM keeping an
 * early kick, one that comes before the HLT.
 */
#include "harness/smoke/guest.h"

enum { ROUNDS = 8, MANY_ROUNDS = 1000, MANY_VCPUS = 260, REFUSED = -1 };

/*
 * The vCPUs pass a token round a ring. Each halt must be ended by the one kick that comes with the
 * token.
 */
static void relay(struct worker *worker, uint64_t *token, uint64_t rounds)
{
    struct cpu *cpu = &worker->cpu;

    for (uint64_t mine = cpu->id; mine <= rounds * cpu->count; mine += cpu->count) {
        if (mine)
            cpu_halt(cpu);
        CPU_ASSERT_THAT(cpu, shared_load(token), ==, mine);
        if (mine == rounds * cpu->count)
            return;
        shared_store(token, mine + 1);
        cpu_kick(cpu, (cpu->id + 1) % cpu->count);
    }
}

GUEST_PROGRAM(relay_a_few, uint64_t)
{
    relay(worker, data, ROUNDS);
}

GUEST_PROGRAM(relay_thousands, uint64_t)
{
    relay(worker, data, MANY_ROUNDS);
}

struct early {
    uint64_t kicked; /* The latest round whose kick has been sent. */
    uint64_t returned;
};

/* vCPU 1 halts only once its kick has been sent. */
GUEST_PROGRAM(kick_early, struct early)
{
    for (uint64_t round = 1; round <= ROUNDS; round++) {
        if (worker->cpu.id == 0) {
            cpu_kick(&worker->cpu, 1);
            shared_store(&data->kicked, round);
            CPU_ASSERT_THAT(&worker->cpu, await_count(&data->returned, round), ==, round);
        } else {
            await_count(&data->kicked, round);
            cpu_halt(&worker->cpu);
            shared_store(&data->returned, round);
        }
    }
}

/* Three early kicks end only one halt. A kick that comes during a halt ends only that halt. */
GUEST_PROGRAM(kick_early_thrice, uint64_t)
{
    if (worker->cpu.id == 1) {
        await_count(data, 1);
        halt_for_ever(worker);
    }
    for (int kick = 0; kick < 3; kick++)
        cpu_kick(&worker->cpu, 1);
    shared_store(data, 1);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 1);
    cpu_kick(&worker->cpu, 1);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 2);
}

/*
 * Kicks each of the ids once. After each kick, exactly the vCPUs that were kicked so far must have
 * woken.
 */
static void kick_one_by_one(struct worker *worker, const uint32_t *ids, size_t count)
{
    for (size_t kicked = 0; kicked <= count; kicked++) {
        for (size_t i = 0; i < count; i++) {
            bool was_kicked = i < kicked;

            if (ids[i] < worker->cpu.count)
                CPU_ASSERT_THAT(&worker->cpu, wakes_of(ids[i]), ==, was_kicked);
        }
        if (kicked < count)
            cpu_kick(&worker->cpu, ids[kicked]);
    }
}

/*
 * The first four ids belong to no vCPU: one past the last, the xAPIC broadcast id, and two that
 * would reach a vCPU if KVM truncated them.
 */
GUEST_PROGRAM(kick_low_ids, char)
{
    static const uint32_t ids[] = {5, 0xff, 0x101, 0x10002, 4, 1, 3, 2};

    if (worker->cpu.id != 0)
        halt_for_ever(worker);
    kick_one_by_one(worker, ids, sizeof ids / sizeof *ids);
}

static void ignore_nmi(struct worker *worker)
{
    (void)worker;
}

/*
 * A VM with this many vCPUs is slow to boot, so the same program also tests IPIs to the highest id.
 */
GUEST_PROGRAM(kick_high_ids, char)
{
    enum { LAST = MANY_VCPUS - 1 };
    static const uint32_t ids[] = {LAST, 257, 256, 255, 254, 3, 1};
    const struct abi_vcpu *self = worker->machine;
    struct hypercall nmi = {HC_KVM_SEND_IPI, {1, 0, LAST, APIC_NMI}};

    worker->handlers[INTERRUPT_NMI] = ignore_nmi;
    if (worker->cpu.id != 0)
        halt_for_ever(worker);
    kick_one_by_one(worker, ids, sizeof ids / sizeof *ids);
    send_to(worker, LAST, APIC_NMI);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(LAST), ==, 2);
    if (!self->kicks_by_port && hc_kvm(self, nmi) != NO_SUCH_CALL)
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(LAST), ==, 3);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(LAST % 256), ==, 1);
}

/*
 * If its last argument is false, hc_kvm_from() makes the hypercall in ring 3 itself, without the
 * gate to ring 0.
 */
GUEST_PROGRAM(kick_from_ring_3, char)
{
    const struct abi_vcpu *self = worker->machine;
    struct hypercall kick = {HC_KVM_KICK_CPU, {0, 1}};
    struct hypercall yield = {HC_KVM_SCHED_YIELD, {1}};
    struct hypercall ipi = {HC_KVM_SEND_IPI, {0, 0, 0, ABI_VECTOR_IPI}};

    if (worker->cpu.id == 1)
        halt_for_ever(worker);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm_from(self, kick, false), ==, REFUSED);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm_from(self, yield, false), ==, REFUSED);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm_from(self, ipi, false), ==, REFUSED);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(1), ==, 0);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm_from(self, kick, true), ==, 0);
}

GUEST_PROGRAM(ping_pong_by_kick, struct hand_offs)
{
    ping_pong(worker, data, cpu_kick);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static void check_high_ids(struct attempt *attempt)
{
    struct error why;

    if (attempt->host->kvm.max_vcpus < MANY_VCPUS)
        skip(attempt, FEATURE_NONE, "this KVM has no vCPU ids past 255");
    else if (!host_takes_lapics(attempt->host, MANY_VCPUS, &why))
        skip(attempt, FEATURE_NONE, why.text);
    else
        attempt_program(attempt);
}

static const struct check checks[] = {
    {"a kick wakes", .promise = "each kick ends its target's halt",
     .where = "kvm_pv_kick_cpu_op, __apic_accept_irq", .modes = EVERYWHERE, .program = &relay_a_few,
     .vcpus = 4},
    {"a kick before HLT is kept", .promise = "the next halt returns at once",
     .where = "__apic_accept_irq, kvm_vcpu_has_events", .modes = EVERYWHERE, .program = &kick_early,
     .vcpus = 2},
    {"a kick is used up once", .promise = "early kicks end one halt, and the one after it blocks",
     .where = "pv_unhalted, in __kvm_emulate_halt and vcpu_block", .modes = IN_RING_0,
     .program = &kick_early_thrice, .vcpus = 2},
    {"a kick wakes nobody else", .promise = "only the vCPU with that very id wakes",
     .where = "kvm_pv_kick_cpu_op, kvm_irq_delivery_to_apic", .modes = IN_RING_0,
     .program = &kick_low_ids, .vcpus = 5},
    {"a kick reaches ids past 255",
     .promise = "among 260 vCPUs, a kick or an IPI wakes only the one with that very id",
     .where = "kvm_emulate_hypercall, kvm_recalculate_apic_map, __pv_send_ipi", .modes = RING_0_KVM,
     .run = check_high_ids, .program = &kick_high_ids, .vcpus = MANY_VCPUS},
    {"no kick is lost in thousands", .promise = "two vCPUs wake each other 2000 times",
     .where = "kvm_emulate_hypercall, kvm_vcpu_kick, kvm_vcpu_block",
     .modes = RING_0_KVM | RING_3_VMM, .program = &relay_thousands, .vcpus = 2},
    {"a kick from ring 3 is refused",
     .promise = "a hypercall above CPL 0 gives -KVM_EPERM, and does nothing",
     .where = "kvm_emulate_hypercall", .modes = RING_3_KVM, .program = &kick_from_ring_3,
     .vcpus = 2},
    {"a kick yields to a preempted target", .promise = "the kicker gives up its pCPU",
     .where = "kvm_emulate_hypercall, kvm_sched_yield", .modes = RING_0_KVM, .run = check_hand_offs,
     .program = &ping_pong_by_kick, .vcpus = 2, .on_one_pcpu = true, .needs_hardware = true,
     .may_retry = true, .uses_yield_to = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD},
};
SMOKE_KIND(kick, checks);
#endif
