/* Names the x2APIC's registers, which are MSRs, and sends an IPI through them. */
#pragma once

#include "guest/machine.h"
#include "guest/worker.h"

enum {
    MSR_APIC_BASE = 0x1b,
    MSR_X2APIC_TASK_PRIORITY = 0x808,
    MSR_X2APIC_EOI = 0x80b,
    MSR_X2APIC_SPURIOUS = 0x80f,
    MSR_X2APIC_COMMAND = 0x830,
    MSR_X2APIC_TIMER = 0x832,
    MSR_X2APIC_LINT0 = 0x835,
    MSR_X2APIC_TIMER_COUNT = 0x838,
    MSR_X2APIC_TIMER_LEFT = 0x839,
    MSR_X2APIC_TIMER_DIVIDE = 0x83e,
    MSR_X2APIC_SELF_IPI = 0x83f,
};

/* These bits are ORed with a vector, in the command register or in a local vector table entry. */
enum {
    APIC_NMI = 4 << 8,
    APIC_INIT = 5 << 8,
    APIC_SIPI = 6 << 8,
    APIC_EXTERNAL = 7 << 8,
    APIC_LOGICAL = 1 << 11,
    APIC_ASSERT = 1 << 14,
    APIC_LEVEL = 1 << 15,
    APIC_MASKED = 1 << 16,
    TIMER_PERIODIC = 1 << 17,
    APIC_TO_SELF = 1 << 18,
    APIC_TO_ALL = 2 << 18,
    APIC_TO_OTHERS = 3 << 18,
};

enum {
    APIC_ENABLED = 1 << 8, /* in the spurious vector's register */
    TIMER_UNDIVIDED = 0xb, /* Undivided, KVM's APIC timer counts nanoseconds. */
};

/* Sends an IPI to vCPU `id`. `command` is a vector, ORed with any of the bits above. */
static inline void send_to(struct worker *worker, uint32_t id, uint32_t command)
{
    /*
     * A write to this MSR is not ordered after earlier stores. The fences make those stores visible
     * to the target's handler.
     */
    shared_fence();
    __asm__ volatile("lfence");
    machine_write_msr(worker->machine, MSR_X2APIC_COMMAND, (uint64_t)id << 32 | command);
}
