/* Handlers, the timer, IPIs and idling, through the x2APIC that the kvm wake path provides. */
#include "guest/machine.h"
#include "guest/worker.h"
#include "hypercalls/abi.h"

enum {
    MSR_X2APIC_EOI = 0x80b,
    MSR_X2APIC_COMMAND = 0x830,
    MSR_X2APIC_TIMER = 0x832,
    MSR_X2APIC_TIMER_COUNT = 0x838,
    MSR_X2APIC_TIMER_DIVIDE = 0x83e,
    TIMER_PERIODIC = 1 << 17,
    TIMER_UNDIVIDED = 0xb, /* KVM's APIC bus then counts nanoseconds */
};

void worker_set_handler(struct worker *worker, enum interrupt interrupt, interrupt_handler *handler)
{
    worker->handlers[interrupt] = handler;
    shared_store(&worker->takes_interrupts, true);
}

void worker_set_timer(struct worker *worker, uint32_t period_ns, bool repeat)
{
    uint32_t mode = repeat ? TIMER_PERIODIC : 0;

    worker->timer_repeats = repeat;
    shared_store(&worker->timer_is_set, period_ns != 0);
    machine_write_msr(worker->machine, MSR_X2APIC_TIMER_DIVIDE, TIMER_UNDIVIDED);
    machine_write_msr(worker->machine, MSR_X2APIC_TIMER, ABI_VECTOR_TIMER | mode);
    machine_write_msr(worker->machine, MSR_X2APIC_TIMER_COUNT, period_ns);
}

void worker_send_ipi(struct worker *worker, uint32_t id)
{
    /* This MSR's write is not ordered after earlier stores, which the handler will want to see. */
    shared_fence();
    __asm__ volatile("lfence");
    machine_write_msr(worker->machine, MSR_X2APIC_COMMAND, (uint64_t)id << 32 | ABI_VECTOR_IPI);
}

void worker_end_interrupt(struct worker *worker)
{
    machine_write_msr(worker->machine, MSR_X2APIC_EOI, 0);
}

void worker_idle(struct worker *worker)
{
    shared_store(&worker->is_idle, true);
    cpu_halt(&worker->cpu);
    shared_store(&worker->is_idle, false);
}
