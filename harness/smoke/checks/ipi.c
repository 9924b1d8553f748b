/*
 * KVM_HC_SEND_IPI interrupts the vCPUs in a 128-bit map that starts at a given id, and returns how
 * many it reached: Documentation/virt/kvm/x86/hypercalls.rst.
 */
#include "harness/smoke/guest.h"

enum { VCPUS = 68, MAP_BITS = 64 };

struct targets {
    uint64_t low, high, first_id;
};

struct ipis {
    uint64_t sent[VCPUS];
    uint64_t taken[VCPUS];
};

static void take_ipi(struct worker *worker)
{
    struct ipis *ipis = worker->arena.data;

    count_up(&ipis->taken[worker->cpu.id]);
    worker_end_interrupt(worker);
}

static bool names(const struct targets *targets, uint64_t id)
{
    uint64_t bit = id - targets->first_id;

    if (bit < MAP_BITS)
        return targets->low >> bit & 1;
    return bit - MAP_BITS < MAP_BITS && targets->high >> (bit - MAP_BITS) & 1;
}

/* All but vCPU 0 go no further than this. */
static void await_ipis(struct worker *worker)
{
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_IPI, take_ipi);
    if (worker->cpu.id != 0)
        halt_for_ever(worker);
    machine_mask_interrupts(worker->machine, false);
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        wakes_of(id);
}

static void expect_taken(struct worker *worker, const struct ipis *ipis)
{
    for (uint32_t id = 0; id < worker->cpu.count; id++)
        await_count(&ipis->taken[id], ipis->sent[id]);
    for (uint32_t id = 0; id < worker->cpu.count; id++)
        CPU_ASSERT_THAT(&worker->cpu, shared_load(&ipis->taken[id]), ==, ipis->sent[id]);
}

/* One that strayed may still be on its way, until its vCPU sleeps again. */
static void expect_no_strays(struct worker *worker, const struct ipis *ipis)
{
    for (uint32_t id = 1; id < worker->cpu.count; id++)
        wakes_of(id);
    expect_taken(worker, ipis);
}

GUEST_PROGRAM(send_by_hypercall, struct ipis)
{
    static const struct targets calls[] = {
        {0x2, 0, 0},
        {0, 0, 0},
        {0x8000000100000015, 0, 0}, /* the sender too */
        {0x5, 0, 7},
        {0, 0x9, 0},
        {0x1, 0x3, 2},
        {UINT64_MAX, UINT64_MAX, VCPUS - 2},
        {UINT64_MAX, UINT64_MAX, 0x101},
        {UINT64_MAX, UINT64_MAX, 0},
    };

    await_ipis(worker);
    for (const struct targets *call = calls; call < calls + sizeof calls / sizeof *calls; call++) {
        struct hypercall send = {HC_KVM_SEND_IPI,
                                 {call->low, call->high, call->first_id, ABI_VECTOR_IPI}};
        uint64_t named = 0;

        for (uint32_t id = 0; id < VCPUS; id++) {
            data->sent[id] += names(call, id);
            named += names(call, id);
        }
        CPU_ASSERT_THAT(&worker->cpu, hc_kvm(worker->machine, send), ==, named);
        expect_taken(worker, data);
    }
    expect_no_strays(worker, data);
}

GUEST_PROGRAM(send_by_apic, struct ipis)
{
    await_ipis(worker);
    for (uint32_t id = 0; id < worker->cpu.count; id++) {
        data->sent[id]++;
        worker_send_ipi(worker, id);
        expect_taken(worker, data);
    }
    expect_no_strays(worker, data);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"an APIC IPI reaches its target", .promise = "that vCPU takes it once, and no other does",
     .where = "kvm_apic_send_ipi, kvm_irq_delivery_to_apic", .venues = RING_0_KVM,
     .program = &send_by_apic, .vcpus = 4},
    {"a paravirtual IPI reaches its targets",
     .promise = "each vCPU in the map takes it once, no other does, and the call counts them",
     .where = "kvm_pv_send_ipi, __pv_send_ipi", .venues = RING_0_KVM, .program = &send_by_hypercall,
     .vcpus = VCPUS, .pv_features = 1 << KVM_FEATURE_PV_SEND_IPI},
};
SMOKE_KIND(ipi, checks);
#endif
