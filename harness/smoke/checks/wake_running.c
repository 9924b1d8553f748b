/* Checks that an interrupt promptly reaches a vCPU that is running on another pCPU. */
#include "harness/smoke/sleeper.h"

enum { INTERRUPTS_TO_SEND = 24, MAX_WAIT_LOOPS = 30000 };

struct busy_target {
    struct sleeper counts;
    uint64_t ready, sent, prompt; /* Each of these counts rounds. */
};

/*
 * Once vCPU 0 has sent the interrupt, vCPU 1 waits some microseconds for it, in a loop that causes
 * no exit. If nothing kicked vCPU 1, the interrupt would wait milliseconds for the host's next
 * tick.
 *
 * job->argument is the kind of interrupt. IPI virtualization or AVIC may deliver an IPI without
 * KVM, but never an NMI.
 */
GUEST_PROGRAM(interrupt_while_running, struct busy_target)
{
    enum interrupt kind = (enum interrupt)worker->job->argument;

    if (worker->cpu.id == 1) {
        install_counting_handlers(worker, IRQS_ON);
        machine_mask_interrupts(worker->machine, false);
    }
    /* The extra round makes vCPU 0 wait until vCPU 1 has judged all the earlier ones. */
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

        const uint64_t *taken_count = &data->counts.taken[kind];

        for (int looks = 0; looks < MAX_WAIT_LOOPS && shared_load(taken_count) < round; looks++)
            continue;
        shared_add(&data->prompt, shared_load(taken_count) == round);
        while (shared_load(taken_count) < round)
            cpu_relax();
    }
    if (worker->cpu.id == 0)
        ASSERT_NOISE_SENSITIVE(&worker->cpu, shared_load(&data->prompt), >=,
                               INTERRUPTS_TO_SEND - 2);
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
