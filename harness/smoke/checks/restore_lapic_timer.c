/*
 * Checks that the local APIC's timer survives a restore, in place and in a new VM: KVM_GET_LAPIC
 * and KVM_SET_LAPIC in Documentation/virt/kvm/api.rst.
 */
#include "harness/smoke/sleeper.h"

enum { SHORT_NS = 1000000 };
#define LONG_NS UINT32_MAX

/* The timer first runs for 10 ms, so that its count goes up if the restore starts it over. */
GUEST_PROGRAM(restore_timer_count, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    install_counting_handlers(worker, IRQS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        worker_set_timer(worker, LONG_NS, false);
        ucall(UCALL_SLEEP, (uint64_t)10 * SHORT_NS);

        uint64_t left_ns = read_msr(cpu, MSR_X2APIC_TIMER_LEFT);

        ucall(UCALL_RESTORE, how);
        ASSERT_BUG(cpu, BUG_TIMER_RESTARTED, read_msr(cpu, MSR_X2APIC_TIMER_LEFT), <=, left_ns);
        CPU_ASSERT_THAT(cpu, read_msr(cpu, MSR_X2APIC_TIMER_LEFT), >, 0);
    }
}

/*
 * The VMM cuts the remaining count of a 4 s timer to 1 ms. job->argument is how long the sleeper
 * then stays paused before a restore. If it is 0, the sleeper resumes at once.
 */
GUEST_PROGRAM(restore_one_shot, struct sleeper)
{
    uint64_t pause_ns = worker->job->argument;
    enum bug bug = pause_ns ? BUG_EXPIRED_TIMER_RESTARTED : BUG_TIMER_RESTARTED;

    start_sleeper(worker, IRQS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        set_sleepers_timer(worker, 0, LONG_NS);
        ucall(UCALL_PAUSE, SLEEPER);
        ucall(UCALL_SERVE, 0);
        if (pause_ns) {
            ucall(UCALL_SLEEP, pause_ns);
            ucall(UCALL_RESTORE, how);
        } else {
            ucall(UCALL_RESUME, SLEEPER);
        }
        ASSERT_BUG(&worker->cpu, bug, taken(worker, INTERRUPT_TIMER, how + 1), >, how);
    }
}

GUEST_PROGRAM(restore_periodic_timer, struct sleeper)
{
    start_sleeper(worker, IRQS_ON);
    set_sleepers_timer(worker, TIMER_PERIODIC, 2 * SHORT_NS);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ucall(UCALL_RESTORE, how);

        uint64_t later = shared_load(&data->taken[INTERRUPT_TIMER]) + 3;

        CPU_ASSERT_THAT(&worker->cpu, await_count(&data->taken[INTERRUPT_TIMER], later), >=, later);
    }
    have_sleeper_write(worker, MSR_X2APIC_TIMER_COUNT, 0);

    uint64_t timers = taken(worker, INTERRUPT_TIMER, 0);

    ucall(UCALL_RESTORE, RESTORE_IN_PLACE);
    ucall(UCALL_SLEEP, (uint64_t)4 * SHORT_NS);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_TIMER, 0), ==, timers);
}

#if __STDC_HOSTED__
#include "harness/smoke/lapic.h"

enum { TIMER_LEFT_AT = 0x390 };

static uint64_t shorten_timer(struct attempt *attempt, struct vcpu_thread *caller, uint64_t unused)
{
    int fd = caller->guest->vm.vcpus[SLEEPER].fd;

    set_apic_register(attempt, fd, TIMER_LEFT_AT, SHORT_NS);
    (void)unused;
    return 0;
}

static const struct check checks[] = {
    {"a timer's count survives a restore", .promise = "it has neither gone up nor run out",
     .where = "kvm_apic_get_state, set_target_expiration", .modes = RING_0_KVM,
     .program = &restore_timer_count, .vcpus = 1},
    {"a restored timer goes on from its count",
     .promise = "it wakes the vCPU then, and not after its whole period",
     .where = "kvm_apic_set_state, set_target_expiration", .program = &restore_one_shot,
     .serve = shorten_timer, WITH_SLEEPER},
    {"a timer that expired survives a restore",
     .promise = "one that ran out while the VM was paused wakes the vCPU",
     .where = "set_target_expiration, apic_timer_expired", .program = &restore_one_shot,
     .serve = shorten_timer, .variant = (uint64_t)2 * SHORT_NS, WITH_SLEEPER},
    {"a periodic timer survives a restore", .promise = "it goes on, unless it had been stopped",
     .where = "kvm_apic_set_state, apic_update_lvtt", .program = &restore_periodic_timer,
     WITH_SLEEPER},
};
SMOKE_KIND(restore, checks);
#endif
