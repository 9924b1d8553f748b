/* Checks that INIT and SIPI restart a halted vCPU as on a real processor. */
#include "harness/smoke/sleeper.h"

GUEST_PROGRAM(restart_by_sipi, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    start_sleeper(worker, IRQS_OFF);
    CPU_ASSERT_THAT(
        cpu, sipi_starts(SLEEPER, SIPI_VECTOR) + sipi_starts(SLEEPER, OTHER_SIPI_VECTOR), ==, 0);

    /* Linux follows each INIT with this de-assert, which does nothing. */
    send_to(worker, SLEEPER, APIC_INIT | APIC_LEVEL);
    send_to(worker, SLEEPER, APIC_NMI);
    CPU_ASSERT_THAT(cpu, taken(worker, INTERRUPT_NMI, 1), ==, 1);

    uint32_t steal_version = shared_load(&steal_of(worker, SLEEPER)->version);

    send_to(worker, SLEEPER, APIC_INIT | APIC_LEVEL | APIC_ASSERT);
    send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, 1);

    /* This time the vCPU has gone back to sleep before the SIPI arrives. */
    send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
    CPU_ASSERT_THAT(cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, 1);
    send_to(worker, SLEEPER, APIC_SIPI | OTHER_SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, sipi_starts(SLEEPER, OTHER_SIPI_VECTOR), ==, 1);

    /* Without an INIT, a SIPI starts nothing. */
    send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
    CPU_ASSERT_THAT(cpu, sipi_starts(SLEEPER, SIPI_VECTOR), ==, 1);

    /*
     * INIT must turn steal time off, because the next kernel uses the record's memory for something
     * else.
     */
    CPU_ASSERT_THAT(cpu, shared_load(&steal_of(worker, SLEEPER)->version), ==, steal_version);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"INIT and SIPI restart a halted vCPU",
     .promise = "it starts at the SIPI's vector, only after an INIT, and with steal time off",
     .where = "kvm_vcpu_has_events, kvm_apic_accept_events, kvm_vcpu_reset",
     .program = &restart_by_sipi, WITH_SLEEPER},
};
SMOKE_KIND(wake, checks);
#endif
