/* The machine as a guest sees it. This file alone is never compiled for the host. */
#include "guest/machine.h"
#include "guest/worker.h"
#include "hypercalls/stubs.h"

enum {
    MSR_X2APIC_TIMER = 0x832,
    MSR_X2APIC_TIMER_COUNT = 0x838,
    MSR_X2APIC_TIMER_DIVIDE = 0x83e,
    TIMER_PERIODIC = 1 << 17,
    TIMER_UNDIVIDED = 0xb, /* KVM's APIC bus then counts nanoseconds */
};

/* Called from entry.asm. */
void guest_main(struct abi_vcpu *vcpu);
void guest_tick(struct abi_vcpu *vcpu);

void guest_main(struct abi_vcpu *vcpu)
{
    worker_main((void *)vcpu->data, vcpu->id, vcpu);
}

void guest_tick(struct abi_vcpu *vcpu)
{
    worker_tick((void *)vcpu->data, vcpu->id);
}

void machine_ready(void *machine)
{
    struct abi_vcpu *vcpu = machine;

    /* The host compares its clock with vCPU 0's at each SYNC but the last. */
    for (int i = 0; vcpu->id == 0 && i < ABI_CLOCK_SYNCS; i++)
        hc_sync(vcpu);
    hc_sync(vcpu);
}

void machine_halt(void *machine, bool let_ticks_in)
{
    (void)machine;
    if (let_ticks_in)
        hc_halt_open();
    else
        hc_halt();
}

void machine_kick(void *machine, uint32_t id)
{
    hc_kick(machine, id);
}

void machine_yield(void *machine, uint32_t id)
{
    hc_yield(machine, id);
}

bool machine_is_preempted(const void *machine, uint32_t id)
{
    const struct abi_vcpu *self = machine;
    const struct abi_vcpu *other =
        (const void *)((const uint8_t *)self + ((int64_t)id - self->id) * ABI_VCPU_BYTES);

    return shared_load(&other->steal.preempted) & 1;
}

uint64_t machine_steal_ns(const void *machine)
{
    const struct abi_vcpu *vcpu = machine;

    return shared_load(&vcpu->steal.steal_ns);
}

void machine_set_timer(void *machine, uint32_t period_ns, bool repeat)
{
    (void)machine;
    hc_wrmsr(MSR_X2APIC_TIMER_DIVIDE, TIMER_UNDIVIDED);
    hc_wrmsr(MSR_X2APIC_TIMER, ABI_VECTOR_TICK | (repeat ? TIMER_PERIODIC : 0));
    hc_wrmsr(MSR_X2APIC_TIMER_COUNT, period_ns);
}

void machine_mask_ticks(void *machine, bool masked)
{
    (void)machine;
    if (masked)
        __asm__ volatile("cli" : : : "memory");
    else
        __asm__ volatile("sti" : : : "memory");
}

void machine_fail(void *machine, const char *text, const void *rip)
{
    (void)machine;
    hc_assertion_failed(text, rip);
}
