/* Checks that an interrupt promptly reaches a vCPU that is running on another pCPU. */
#include "harness/smoke/vmm_action.h"

enum { INTERRUPTS_TO_SEND = 24, MAX_WAIT_LOOPS = 30000 };

struct busy_target {
    struct sleeper counts;
    uint64_t ready, sent, prompt; /* Each of these counts rounds. */
};

/*
 * An interrupt is already in flight when its sender continues. The target then waits some
 * microseconds for the interrupt, in a loop that causes no exit. Waiting for a timer tick on its
 * pCPU would take milliseconds.
 *
 * job->argument is the kind of interrupt. A processor may post an IPI by itself, but never an NMI.
 */
GUEST_PROGRAM(interrupt_while_running, struct busy_target)
{
    enum interrupt kind = (enum interrupt)worker->job->argument;

    if (worker->cpu.id == 1) {
        count_interrupts(worker, INTERRUPTS_ON);
        machine_mask_interrupts(worker->machine, false);
    }
    for (uint64_t round = 1; round <= INTERRUPTS_TO_SEND + 1; round++) {
        if (worker->cpu.id == 0) {
            while (shared_load(&data->ready) < round)
                cpu_relax();
            send_to(worker, 1, kind == INTERRUPT_NMI ? APIC_NMI : ABI_VECTOR_IPI);
            shared_store(&data->sent, round);
            continue;
        }
        shared_store(&data->ready, round);
        while (shared_load(&data->sent) < round)
            cpu_relax();

        const uint64_t *ipis = &data->counts.taken[kind];

        for (int looks = 0; looks < MAX_WAIT_LOOPS && shared_load(ipis) < round; looks++)
            continue;
        shared_add(&data->prompt, shared_load(ipis) == round);
        while (shared_load(ipis) < round)
            cpu_relax();
    }
    if (worker->cpu.id == 0)
        ASSERT_UNLESS_NOISY(&worker->cpu, shared_load(&data->prompt), >=, INTERRUPTS_TO_SEND - 2);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"an IPI interrupts a vCPU on another pCPU",
     .promise = "it does not wait for that vCPU's next exit",
     .where = "kvm_vcpu_kick, kvm_arch_vcpu_should_kick", .without_ple = true,
     .program = &interrupt_while_running, .variant = INTERRUPT_IPI, .needs_two_pcpus = true,
     .may_retry = true, WITH_SLEEPER},
    {"an NMI interrupts a vCPU on another pCPU",
     .promise = "it does not wait for that vCPU's next exit",
     .where = "kvm_vcpu_kick, kvm_arch_vcpu_should_kick", .without_ple = true,
     .program = &interrupt_while_running, .variant = INTERRUPT_NMI, .needs_two_pcpus = true,
     .needs_hardware = true, .may_retry = true, WITH_SLEEPER},
};
SMOKE_KIND(wake, checks);
#endif
