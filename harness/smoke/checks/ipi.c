/*
 * Checks IPIs, sent through the APIC or by hypercall. KVM_HC_SEND_IPI interrupts the vCPUs in a
 * 128-bit map that starts at a given id, and returns how many it reached:
 * Documentation/virt/kvm/x86/hypercalls.rst.
 */
#include "harness/smoke/guest.h"

enum { VCPUS = 68, MAP_BITS = 64 };

struct targets {
    uint64_t low, high, first_id;
};

struct ipis {
    uint64_t sent[VCPUS][INTERRUPTS];
    uint64_t taken[VCPUS][INTERRUPTS];
};

static void count_taken(struct worker *worker, enum interrupt interrupt)
{
    struct ipis *ipis = worker->arena.data;

    count_up(&ipis->taken[worker->cpu.id][interrupt]);
    if (interrupt != INTERRUPT_NMI)
        worker_end_interrupt(worker);
}

static void take_ipi(struct worker *worker)
{
    count_taken(worker, INTERRUPT_IPI);
}

static void take_other_vector(struct worker *worker)
{
    count_taken(worker, INTERRUPT_TIMER);
}

static void take_nmi(struct worker *worker)
{
    count_taken(worker, INTERRUPT_NMI);
}

static bool is_target(const struct targets *targets, uint64_t id)
{
    uint64_t bit = id - targets->first_id;

    if (bit < MAP_BITS)
        return targets->low >> bit & 1;
    return bit - MAP_BITS < MAP_BITS && targets->high >> (bit - MAP_BITS) & 1;
}

/* Installs the handlers. Only vCPU 0 returns, once all the other vCPUs have halted. */
static void start_receivers(struct worker *worker)
{
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_IPI, take_ipi);
    worker_set_handler(worker, INTERRUPT_TIMER, take_other_vector);
    worker_set_handler(worker, INTERRUPT_NMI, take_nmi);
    if (worker->cpu.id != 0)
        halt_for_ever(worker);
    machine_mask_interrupts(worker->machine, false);
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        await_halted(id);
}

static void expect_taken(struct worker *worker, const struct ipis *ipis)
{
    for (uint32_t id = 0; id < worker->cpu.count; id++) {
        for (enum interrupt kind = 0; kind < INTERRUPTS; kind++) {
            uint64_t sent = ipis->sent[id][kind];

            CPU_ASSERT_THAT(&worker->cpu, await_count(&ipis->taken[id][kind], sent), ==, sent);
        }
    }
}

/*
 * An IPI that went to the wrong vCPU may still be in flight, so this first waits until every other
 * vCPU sleeps again.
 */
static void expect_no_strays(struct worker *worker, const struct ipis *ipis)
{
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        await_halted(id);
    expect_taken(worker, ipis);
}

GUEST_PROGRAM(send_by_hypercall, struct ipis)
{
    static const struct targets calls[] = {
        {0x2, 0, 0},
        {0, 0, 0},
        {0x8000000100000015, 0, 0}, /* This map includes the sender. */
        {0x5, 0, 7},
        {0, 0x9, 0},
        {0x1, 0x3, 2},
        {UINT64_MAX, UINT64_MAX, VCPUS - 2},
        {UINT64_MAX, UINT64_MAX, 0x101},
        {UINT64_MAX, UINT64_MAX, 0},
    };

    start_receivers(worker);
    for (const struct targets *call = calls; call < calls + sizeof calls / sizeof *calls; call++) {
        struct hypercall send = {HC_KVM_SEND_IPI,
                                 {call->low, call->high, call->first_id, ABI_VECTOR_IPI}};
        uint64_t named = 0;

        for (uint32_t id = 0; id < VCPUS; id++) {
            data->sent[id][INTERRUPT_IPI] += is_target(call, id);
            named += is_target(call, id);
        }
        CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, send), ==, named);
        expect_taken(worker, data);
    }
    expect_no_strays(worker, data);
}

GUEST_PROGRAM(send_by_apic, struct ipis)
{
    start_receivers(worker);
    for (uint32_t id = 0; id < worker->cpu.count; id++) {
        data->sent[id][INTERRUPT_IPI]++;
        worker_send_ipi(worker, id);
        expect_taken(worker, data);
    }
    expect_no_strays(worker, data);
}

/* `targets` has a bit for each vCPU that must take one more interrupt of this kind. */
static void count_sent(struct worker *worker, uint32_t targets, enum interrupt kind)
{
    struct ipis *ipis = worker->arena.data;

    for (uint32_t id = 0; id < worker->cpu.count; id++)
        ipis->sent[id][kind] += targets >> id & 1;
}

static void expect_one_more(struct worker *worker, uint32_t targets, enum interrupt kind)
{
    count_sent(worker, targets, kind);
    expect_taken(worker, worker->arena.data);
}

static const uint32_t commands[INTERRUPTS] = {[INTERRUPT_TIMER] = ABI_VECTOR_TIMER,
                                              [INTERRUPT_IPI] = ABI_VECTOR_IPI,
                                              [INTERRUPT_NMI] = APIC_NMI};

GUEST_PROGRAM(send_each_kind, struct ipis)
{
    enum { INVALID = -22, TARGETS = 0x6 };
    static const uint32_t refused[] = {APIC_LOGICAL, APIC_TO_SELF, APIC_TO_ALL, APIC_TO_OTHERS};
    struct hypercall send = {HC_KVM_SEND_IPI, {TARGETS}};

    start_receivers(worker);
    for (enum interrupt kind = 0; kind <= INTERRUPT_NMI; kind++) {
        send.arguments[3] = commands[kind];
        CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, send), ==, 2);
        expect_one_more(worker, TARGETS, kind);
    }
    for (size_t i = 0; i < sizeof refused / sizeof *refused; i++) {
        send.arguments[3] = refused[i] | ABI_VECTOR_IPI;
        CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, send), ==, INVALID);
    }
    expect_no_strays(worker, data);
}

/*
 * In a logical x2APIC id, the upper half selects a cluster of 16 vCPUs. The lower half has a bit
 * for each vCPU in that cluster.
 */
enum { VCPUS_IN_TWO_CLUSTERS = 18, EVERYONE = (1 << VCPUS_IN_TWO_CLUSTERS) - 1 };

GUEST_PROGRAM(send_to_groups, struct ipis)
{
    static const struct {
        uint32_t mode, destination, targets;
    } cases[] = {
        {0, UINT32_MAX, EVERYONE},
        {0, 0xff, 0},
        {0, 0x101, 0},
        {APIC_LOGICAL, 0x8007, 0x8007},
        {APIC_LOGICAL, 0x1000e, 0x20000},
        {APIC_LOGICAL, 0x2ffff, 0},
        {APIC_LOGICAL, 0, 0},
        {APIC_TO_SELF, 2, 1},
        {APIC_TO_ALL, 2, EVERYONE},
        {APIC_TO_OTHERS, 2, EVERYONE - 1},
    };

    start_receivers(worker);
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        send_to(worker, cases[i].destination, cases[i].mode | ABI_VECTOR_IPI);
        expect_one_more(worker, cases[i].targets, INTERRUPT_IPI);
    }
    /*
     * The logical broadcast may leave vCPUs asleep, which wake_by_broadcast checks. Here the NMI
     * that follows wakes them.
     */
    send_to(worker, UINT32_MAX, APIC_LOGICAL | ABI_VECTOR_IPI);
    count_sent(worker, EVERYONE, INTERRUPT_IPI);
    send_to(worker, 0, APIC_TO_OTHERS | APIC_NMI);
    expect_one_more(worker, EVERYONE - 1, INTERRUPT_NMI);
    machine_write_msr(worker->machine, MSR_X2APIC_SELF_IPI, ABI_VECTOR_TIMER);
    expect_one_more(worker, 1, INTERRUPT_TIMER);
    expect_no_strays(worker, data);
}

/*
 * With AVIC, a logical broadcast can leave halted vCPUs asleep. This program does not wait for the
 * interrupts to be taken, because KVM's own kick for kvmclock would wake the vCPUs in the end, and
 * hide the bug.
 */
GUEST_PROGRAM(wake_by_broadcast, struct ipis)
{
    start_receivers(worker);
    send_to(worker, UINT32_MAX, APIC_LOGICAL | ABI_VECTOR_IPI);
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        ASSERT_BUG(&worker->cpu, BUG_AVIC_BROADCAST_WAKES_NOBODY, wakes_of(id), >, 0);
}

/* vCPU 1 disables its APIC, and so leaves the APIC map. vCPU 2's APIC is only software-disabled. */
GUEST_PROGRAM(send_past_holes, struct ipis)
{
    struct hypercall send = {HC_KVM_SEND_IPI, {0xe, 0, 0, ABI_VECTOR_IPI}};

    if (worker->cpu.id == 1)
        machine_write_msr(worker->machine, MSR_APIC_BASE, 0);
    if (worker->cpu.id == 2)
        machine_write_msr(worker->machine, MSR_X2APIC_SPURIOUS, ABI_VECTOR_SPURIOUS);
    start_receivers(worker);
    CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, send), ==, 1);
    expect_one_more(worker, 0x8, INTERRUPT_IPI);
    send_to(worker, 0, APIC_TO_OTHERS | APIC_NMI);
    expect_one_more(worker, 0xc, INTERRUPT_NMI);
    expect_no_strays(worker, data);
}

GUEST_PROGRAM(send_with_reserved_bits, struct ipis)
{
    const uint32_t reserved = 0xfff32000;

    start_receivers(worker);
    for (uint32_t bit = 1; bit; bit <<= 1) {
        uint64_t command = UINT64_C(1) << 32 | bit | ABI_VECTOR_IPI;

        if (reserved & bit)
            ASSERT_BUG(&worker->cpu, BUG_RESERVED_COMMAND_BITS,
                       try_write_msr(MSR_X2APIC_COMMAND, command), ==, false);
    }
    CPU_ASSERT(&worker->cpu, !try_write_msr(MSR_X2APIC_SELF_IPI, 0x100 | ABI_VECTOR_IPI));
    expect_no_strays(worker, data);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"an APIC IPI reaches its target", .promise = "that vCPU takes it once, and no other does",
     .where = "kvm_apic_send_ipi, kvm_irq_delivery_to_apic", .modes = RING_0_KVM,
     .program = &send_by_apic, .vcpus = 4},
    {"an APIC IPI reaches a group",
     .promise = "broadcasts, logical ids and shorthands reach just their vCPUs, once",
     .where = "kvm_apic_map_get_dest_lapic, kvm_apic_match_dest", .modes = RING_0_KVM,
     .program = &send_to_groups, .vcpus = VCPUS_IN_TWO_CLUSTERS},
    {"a logical broadcast ends halts", .promise = "it wakes every halted vCPU",
     .where = "kvm_apic_is_broadcast_dest, avic_kick_target_vcpus_fast", .modes = RING_0_KVM,
     .program = &wake_by_broadcast, .vcpus = 4},
    {"a paravirtual IPI reaches its targets",
     .promise = "each vCPU in the map takes it once, no other does, and the call counts them",
     .where = "kvm_pv_send_ipi, __pv_send_ipi", .modes = RING_0_KVM, .program = &send_by_hypercall,
     .vcpus = VCPUS, .pv_features = 1 << KVM_FEATURE_PV_SEND_IPI},
    {"a paravirtual IPI obeys its command",
     .promise = "it has that vector or is an NMI, and one for a group is refused",
     .where = "kvm_pv_send_ipi", .modes = RING_0_KVM, .program = &send_each_kind, .vcpus = 4,
     .pv_features = 1 << KVM_FEATURE_PV_SEND_IPI},
    {"IPIs pass over disabled APICs",
     .promise = "the vCPUs beyond them are still reached, and only those are counted",
     .where = "__pv_send_ipi, kvm_irq_delivery_to_apic", .modes = RING_0_KVM,
     .program = &send_past_holes, .vcpus = 4, .pv_features = 1 << KVM_FEATURE_PV_SEND_IPI},
    {"an IPI with reserved bits is refused", .promise = "the write raises a #GP, and sends nothing",
     .where = "kvm_x2apic_icr_write, kvm_lapic_reg_write", .modes = RING_0_KVM,
     .program = &send_with_reserved_bits, .vcpus = 2},
};
SMOKE_KIND(ipi, checks);
#endif
