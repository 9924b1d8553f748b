/*
 * Implements a worker's interrupt handlers, timer and IPIs. They need KVM's x2APIC, which a VM has
 * only on the kvm wake path (docs/concepts.md).
 */
#include "guest/apic.h"
#include "guest/machine.h"
#include "guest/worker.h"

void worker_set_handler(struct worker *worker, enum interrupt interrupt, interrupt_handler *handler)
{
    worker->handlers[interrupt] = handler;
    shared_store(&worker->takes_interrupts, true);
}

void worker_interrupt(struct worker *worker, enum interrupt interrupt)
{
    uint8_t took_interrupts = worker->takes_interrupts;

    CPU_ASSERT(&worker->cpu, worker->handlers[interrupt]);
    if (interrupt == INTERRUPT_IPI)
        count_up(&worker->counts[COUNTER_IPIS_TAKEN]);
    else if (interrupt == INTERRUPT_TIMER && !(worker->timer_mode & TIMER_PERIODIC))
        shared_store(&worker->timer_is_set, false);
    shared_store(&worker->takes_interrupts, false);
    worker->handlers[interrupt](worker);
    shared_store(&worker->takes_interrupts, took_interrupts);
}

/*
 * Each MSR write can cause a VM exit. So the mode is written only when it changes, and rearming a
 * one-shot timer takes a single write.
 */
void worker_set_timer(struct worker *worker, uint32_t period_ns, bool repeat)
{
    uint32_t mode = ABI_VECTOR_TIMER | (repeat ? TIMER_PERIODIC : 0);

    shared_store(&worker->timer_is_set, period_ns != 0);
    if (mode != worker->timer_mode) {
        worker->timer_mode = mode;
        machine_write_msr(worker->machine, MSR_X2APIC_TIMER_DIVIDE, TIMER_UNDIVIDED);
        machine_write_msr(worker->machine, MSR_X2APIC_TIMER, mode);
    }
    machine_write_msr(worker->machine, MSR_X2APIC_TIMER_COUNT, period_ns);
}

void worker_send_ipi(struct worker *worker, uint32_t id)
{
    count_up(&worker->counts[COUNTER_IPIS_SENT]);
    send_to(worker, id, ABI_VECTOR_IPI);
}

void worker_send_ipis(struct worker *worker, uint32_t first_id, unsigned __int128 targets)
{
    for (unsigned __int128 left = targets; left; left &= left - 1)
        count_up(&worker->counts[COUNTER_IPIS_SENT]);
    machine_send_ipis(worker->machine, first_id, targets);
}

void worker_end_interrupt(struct worker *worker)
{
    machine_write_msr(worker->machine, MSR_X2APIC_EOI, 0);
}
