/*
 * Guest code for checks in which vCPU 1, the sleeper, only halts and takes interrupts. vCPU 0 does
 * all the rest. The program's data is a struct sleeper, or begins with one.
 */
#pragma once

#include "harness/smoke/guest.h"

enum { SLEEPER = 1 };

/* The fields that the row of such a check needs. */
#define WITH_SLEEPER .modes = RING_0_KVM, .vcpus = 2

struct sleeper {
    uint64_t taken[INTERRUPTS];
    /* Unless `msr` is 0, the sleeper's next NMI handler writes `value` to that MSR. */
    uint64_t msr, value;
    bool withholds_eoi;
    /* While this is set, the NMI handler keeps halting instead of returning. */
    bool stays_in_nmi;
};

static inline void count_timer(struct worker *worker)
{
    struct sleeper *sleeper = worker->arena.data;

    count_up(&sleeper->taken[INTERRUPT_TIMER]);
    worker_end_interrupt(worker);
}

static inline void count_ipi(struct worker *worker)
{
    struct sleeper *sleeper = worker->arena.data;

    if (!shared_load(&sleeper->withholds_eoi))
        worker_end_interrupt(worker);
    count_up(&sleeper->taken[INTERRUPT_IPI]);
}

static inline void count_nmi(struct worker *worker)
{
    struct sleeper *sleeper = worker->arena.data;
    uint32_t msr = (uint32_t)shared_swap(&sleeper->msr, 0);

    if (msr)
        machine_write_msr(worker->machine, msr, sleeper->value);
    count_up(&sleeper->taken[INTERRUPT_NMI]);
    while (shared_load(&sleeper->stays_in_nmi))
        cpu_halt(&worker->cpu);
}

enum irq_state { IRQS_OFF, IRQS_ON };

/* Leaves interrupts masked. With IRQS_ON, each halt lets them in. NMIs are always counted. */
static inline void install_counting_handlers(struct worker *worker, enum irq_state irqs)
{
    machine_mask_interrupts(worker->machine, true);
    machine_write_msr(worker->machine, MSR_X2APIC_TIMER_DIVIDE, TIMER_UNDIVIDED);
    worker->handlers[INTERRUPT_NMI] = count_nmi;
    if (irqs == IRQS_ON) {
        worker_set_handler(worker, INTERRUPT_TIMER, count_timer);
        worker_set_handler(worker, INTERRUPT_IPI, count_ipi);
    }
}

/* Sends vCPU 1 into its halt loop. Only vCPU 0 returns, once the sleeper is in its first halt. */
static inline void start_sleeper(struct worker *worker, enum irq_state irqs)
{
    if (worker->cpu.id == SLEEPER) {
        install_counting_handlers(worker, irqs);
        halt_for_ever(worker);
    }
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, 0);
}

/*
 * Returns how many interrupts of this kind the sleeper has taken. It first waits a limited time for
 * the count to reach `at_least`, and then waits until the sleeper sleeps again.
 */
static inline uint64_t taken(struct worker *worker, enum interrupt interrupt, uint64_t at_least)
{
    const struct sleeper *sleeper = worker->arena.data;

    await_count(&sleeper->taken[interrupt], at_least);
    await_halted(SLEEPER);
    return shared_load(&sleeper->taken[interrupt]);
}

/* Starts the sleeper and leaves it halted inside an NMI handler, so that its NMIs are blocked. */
static inline void start_sleeper_within_nmi(struct worker *worker)
{
    struct sleeper *sleeper = worker->arena.data;

    start_sleeper(worker, IRQS_OFF);
    shared_store(&sleeper->stays_in_nmi, true);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 1), ==, 1);
}

/*
 * Makes the sleeper write an MSR. The write happens in an NMI handler, so this also ends one halt.
 */
static inline void have_sleeper_write(struct worker *worker, uint32_t msr, uint64_t value)
{
    struct sleeper *sleeper = worker->arena.data;
    uint64_t nmis = shared_load(&sleeper->taken[INTERRUPT_NMI]) + 1;

    sleeper->value = value;
    shared_store(&sleeper->msr, msr);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, nmis), ==, nmis);
}

/* Starts the sleeper's APIC timer. `entry` is the timer's LVT entry without the vector. */
static inline void set_sleepers_timer(struct worker *worker, uint32_t entry, uint32_t ns)
{
    have_sleeper_write(worker, MSR_X2APIC_TIMER, entry | ABI_VECTOR_TIMER);
    have_sleeper_write(worker, MSR_X2APIC_TIMER_COUNT, ns);
}
