/*
 * What a vCPU was waiting for, and what was waiting for it, must survive a snapshot or a live
 * migration: the KVM_GET_ and KVM_SET_ ioctls of Documentation/virt/kvm/api.rst. Each program has
 * its VM restored in place, and then in a new VM.
 */
#include "harness/smoke/sleeper.h"

enum { SHORT_NS = 1000000, NEW_APIC_ID = 9 };
#define LONG_NS UINT32_MAX

/* What the VMM does to the paused sleeper. */
enum deed { SHORTEN_TIMER, CHANGE_APIC_ID };

GUEST_PROGRAM(restore_halt, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, how);
        worker_send_ipi(worker, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
    }
}

/* Before Linux 6.15, a kick that is restored in place also ends the next halt, harmlessly. */
GUEST_PROGRAM(restore_kick, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        uint64_t wakes = wakes_of(SLEEPER);

        ask(ASK_PAUSE, SLEEPER);
        cpu_kick(&worker->cpu, SLEEPER);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), >, wakes);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), <=, wakes + 2);
        wakes = wakes_of(SLEEPER);
        cpu_kick(&worker->cpu, SLEEPER);
        CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes + 1);
    }
}

GUEST_PROGRAM(restore_pending_interrupt, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_PAUSE, SLEEPER);
        worker_send_ipi(worker, SLEEPER);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
    }
}

/* Something holds the sleeper's next IPI back, until it writes 0 to `release`. */
static void restore_held_back(struct worker *worker, enum restore how, uint32_t release)
{
    uint64_t ipis = taken(worker, INTERRUPT_IPI, 0);

    worker_send_ipi(worker, SLEEPER);
    ask(ASK_RESTORE, how);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, 0), ==, ipis);
    have_sleeper_write(worker, release, 0);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, ipis + 1), ==, ipis + 1);
}

GUEST_PROGRAM(restore_priority, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    for (enum restore how = 0; how < RESTORES; how++) {
        have_sleeper_write(worker, MSR_X2APIC_TASK_PRIORITY, UINT8_MAX);
        restore_held_back(worker, how, MSR_X2APIC_TASK_PRIORITY);
    }
    shared_store(&data->withholds_eoi, true);
    worker_send_ipi(worker, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, RESTORES + 1), ==, RESTORES + 1);
    for (enum restore how = 0; how < RESTORES; how++)
        restore_held_back(worker, how, MSR_X2APIC_EOI);
}

/* The variant is how many NMIs are pending. The next program is for one that is taken twice. */
GUEST_PROGRAM(restore_nmis, struct sleeper)
{
    uint64_t nmis = 0;

    start_sleeper(worker, INTERRUPTS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        uint64_t first = nmis + 1;

        ask(ASK_PAUSE, SLEEPER);
        for (uint64_t i = 0; i < worker->job->argument; i++, nmis++)
            send_to(worker, SLEEPER, APIC_NMI);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, first), >=, first);
        ASSERT_BUG(&worker->cpu, BUG_SECOND_NMI_LOST, taken(worker, INTERRUPT_NMI, 0), >=, nmis);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 0), <=,
                        how == RESTORE_IN_PLACE ? first + 1 : nmis);
        nmis = taken(worker, INTERRUPT_NMI, 0);
    }
}

GUEST_PROGRAM(restore_nmi_in_place, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    ask(ASK_PAUSE, SLEEPER);
    send_to(worker, SLEEPER, APIC_NMI);
    ask(ASK_RESTORE, RESTORE_IN_PLACE);
    ASSERT_BUG(&worker->cpu, BUG_VIRTUAL_NMI_NOT_CLEARED, taken(worker, INTERRUPT_NMI, 1), <=, 1);
}

GUEST_PROGRAM(restore_within_nmi, struct sleeper)
{
    start_sleeper_within_nmi(worker);
    send_to(worker, SLEEPER, APIC_NMI);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 0), ==, 1);
    }
    shared_store(&data->stays_in_nmi, false);
    cpu_kick(&worker->cpu, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_NMI, 2), ==, 2);
}

/* Once the vCPU waits for its SIPI, and once it has not yet seen either. */
GUEST_PROGRAM(restore_start_up, struct sleeper)
{
    uint64_t starts = 0;

    start_sleeper(worker, INTERRUPTS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, starts);
        send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
        CPU_ASSERT_THAT(&worker->cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, ++starts);

        ask(ASK_PAUSE, SLEEPER);
        send_to(worker, SLEEPER, APIC_INIT | APIC_ASSERT);
        send_to(worker, SLEEPER, APIC_SIPI | SIPI_VECTOR);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, starts_at(SLEEPER, SIPI_VECTOR), ==, ++starts);
    }
}

/* The nap is long enough to show in the count, however slow the restore is. */
GUEST_PROGRAM(restore_timer_count, struct sleeper)
{
    struct cpu *cpu = &worker->cpu;

    count_interrupts(worker, INTERRUPTS_OFF);
    for (uint64_t how = 0; how < RESTORES; how++) {
        worker_set_timer(worker, LONG_NS, false);
        ask(ASK_SLEEP, (uint64_t)10 * SHORT_NS);

        uint64_t left_ns = read_msr(cpu, MSR_X2APIC_TIMER_LEFT);

        ask(ASK_RESTORE, how);
        ASSERT_BUG(cpu, BUG_TIMER_RESTARTED, read_msr(cpu, MSR_X2APIC_TIMER_LEFT), <=, left_ns);
        CPU_ASSERT_THAT(cpu, read_msr(cpu, MSR_X2APIC_TIMER_LEFT), >, 0);
    }
}

/* A timer of seconds gets a millisecond to go. The variant is how long the VM then stands. */
GUEST_PROGRAM(restore_one_shot, struct sleeper)
{
    uint64_t pause_ns = worker->job->argument;
    enum bug bug = pause_ns ? BUG_EXPIRED_TIMER_RESTARTED : BUG_TIMER_RESTARTED;

    start_sleeper(worker, INTERRUPTS_ON);
    for (uint64_t how = 0; how < RESTORES; how++) {
        set_sleepers_timer(worker, 0, LONG_NS);
        ask(ASK_PAUSE, SLEEPER);
        ask(ASK_SERVE, SHORTEN_TIMER);
        if (pause_ns) {
            ask(ASK_SLEEP, pause_ns);
            ask(ASK_RESTORE, how);
        } else {
            ask(ASK_RESUME, SLEEPER);
        }
        ASSERT_BUG(&worker->cpu, bug, taken(worker, INTERRUPT_TIMER, how + 1), >, how);
    }
}

GUEST_PROGRAM(restore_periodic_timer, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_ON);
    set_sleepers_timer(worker, TIMER_PERIODIC, 2 * SHORT_NS);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_RESTORE, how);

        uint64_t later = shared_load(&data->taken[INTERRUPT_TIMER]) + 3;

        CPU_ASSERT_THAT(&worker->cpu, await_count(&data->taken[INTERRUPT_TIMER], later), >=, later);
    }
    have_sleeper_write(worker, MSR_X2APIC_TIMER_COUNT, 0);

    uint64_t timers = taken(worker, INTERRUPT_TIMER, 0);

    ask(ASK_RESTORE, RESTORE_IN_PLACE);
    ask(ASK_SLEEP, (uint64_t)4 * SHORT_NS);
    CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_TIMER, 0), ==, timers);
}

/* The variant is whether it kicks, and otherwise it sends an NMI, which needs no EOI. */
static void wake_id(struct worker *worker, uint32_t id)
{
    if (worker->job->argument)
        cpu_kick(&worker->cpu, id);
    else
        send_to(worker, id, APIC_NMI);
}

static void expect_new_id(struct worker *worker)
{
    uint64_t wakes = wakes_of(SLEEPER);

    wake_id(worker, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes);
    wake_id(worker, NEW_APIC_ID);
    CPU_ASSERT_THAT(&worker->cpu, wakes_of(SLEEPER), ==, wakes + 1);
}

GUEST_PROGRAM(restore_apic_id, struct sleeper)
{
    start_sleeper(worker, INTERRUPTS_OFF);
    ask(ASK_PAUSE, SLEEPER);
    ask(ASK_SERVE, CHANGE_APIC_ID);
    ask(ASK_RESUME, SLEEPER);
    expect_new_id(worker);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_RESTORE, how);
        expect_new_id(worker);
    }
}

static uint64_t yields_after_one_to(struct worker *worker, uint32_t *running, uint32_t id)
{
    lose_pcpu(worker, running);
    cpu_yield(&worker->cpu, id);
    return statistic_of(0, "directed_yield_successful");
}

GUEST_PROGRAM(yield_to_new_apic_id, uint32_t)
{
    if (worker->cpu.id == SLEEPER)
        compete_for_ever(worker, data);
    lose_pcpu(worker, data);
    ask(ASK_PAUSE, SLEEPER);
    ask(ASK_SERVE, CHANGE_APIC_ID);
    ask(ASK_RESUME, SLEEPER);
    CPU_ASSERT_THAT(&worker->cpu, yields_after_one_to(worker, data, SLEEPER), ==, 0);
    ASSERT_UNLESS_NOISY(&worker->cpu, yields_after_one_to(worker, data, NEW_APIC_ID), ==, 1);
}

/* KVM works a logical id out again. */
GUEST_PROGRAM(restore_x2apic, struct sleeper)
{
    uint64_t command = (uint64_t)(1 << SLEEPER) << 32 | APIC_LOGICAL | ABI_VECTOR_IPI;

    start_sleeper(worker, INTERRUPTS_ON);
    for (uint64_t how = 0; how <= RESTORES; how++) {
        machine_write_msr(worker->machine, MSR_X2APIC_COMMAND, command);
        CPU_ASSERT_THAT(&worker->cpu, taken(worker, INTERRUPT_IPI, how + 1), ==, how + 1);
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(&worker->cpu, (uint32_t)read_msr(&worker->cpu, MSR_X2APIC_COMMAND), ==,
                        (uint32_t)command);
    }
}

/* KVM keeps the command register in two halves for the VMM. Nobody has the id that is used. */
GUEST_PROGRAM(restore_destination, char)
{
    struct cpu *cpu = &worker->cpu;

    send_to(worker, NEW_APIC_ID, ABI_VECTOR_IPI);
    ASSERT_BUG(cpu, BUG_ICR_DESTINATION_LOST, read_msr(cpu, MSR_X2APIC_COMMAND) >> 32, ==,
               NEW_APIC_ID);
    for (uint64_t how = 0; how < RESTORES; how++) {
        ask(ASK_RESTORE, how);
        CPU_ASSERT_THAT(cpu, read_msr(cpu, MSR_X2APIC_COMMAND) >> 32, ==, NEW_APIC_ID);
    }
}

GUEST_PROGRAM(just_start, char)
{
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#include <string.h>

enum { APIC_ID_AT = 0x20, XAPIC_ID_SHIFT = 24, TIMER_LEFT_AT = 0x390, X2APIC_MODE = 1 << 10 };

static void set_apic_register(struct attempt *attempt, int fd, size_t offset, uint32_t value)
{
    struct kvm_lapic_state lapic;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_LAPIC, &lapic) < 0)
        return;
    memcpy(lapic.regs + offset, &value, sizeof value);
    EXPECT_IOCTL(attempt, fd, KVM_SET_LAPIC, &lapic);
}

/* Only an xAPIC's id can be changed. */
static void leave_x2apic_mode(struct attempt *attempt, int fd)
{
    struct kvm_sregs sregs;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_SREGS, &sregs) < 0)
        return;
    sregs.apic_base &= ~(uint64_t)X2APIC_MODE;
    EXPECT_IOCTL(attempt, fd, KVM_SET_SREGS, &sregs);
}

static uint64_t do_deed(struct attempt *attempt, struct runner *asker, uint64_t deed)
{
    int fd = asker->guest->vm.vcpus[SLEEPER].fd;

    if (deed == SHORTEN_TIMER) {
        set_apic_register(attempt, fd, TIMER_LEFT_AT, SHORT_NS);
    } else {
        leave_x2apic_mode(attempt, fd);
        set_apic_register(attempt, fd, APIC_ID_AT, NEW_APIC_ID << XAPIC_ID_SHIFT);
    }
    return 0;
}

enum { PENDING_NMI = 1 };

/* A guest is in each of these states too briefly to be caught there, so the VMM sets them. */
#define FIELD(member) #member, offsetof(struct kvm_vcpu_events, member)
static const struct {
    const char *name;
    size_t offset;
    uint32_t flag; /* without which KVM must leave the field alone */
} event_fields[] = {
    {FIELD(interrupt.shadow), KVM_VCPUEVENT_VALID_SHADOW},
    [PENDING_NMI] = {FIELD(nmi.pending), KVM_VCPUEVENT_VALID_NMI_PENDING},
    {FIELD(smi.latched_init), KVM_VCPUEVENT_VALID_SMM},
    {FIELD(nmi.masked), 0},
    {FIELD(nmi.injected), 0},
    {FIELD(interrupt.injected), 0},
    {FIELD(exception.injected), 0},
};

/* Gives whether the field is then set. */
static bool set_event(struct attempt *attempt, int fd, size_t field, uint8_t value, uint32_t valid)
{
    struct kvm_vcpu_events events = {
        .interrupt.nr = ABI_VECTOR_IPI, .exception.nr = UD_VECTOR, .flags = valid};
    uint8_t *byte = (uint8_t *)&events + event_fields[field].offset;

    *byte = value;
    EXPECT_IOCTL(attempt, fd, KVM_SET_VCPU_EVENTS, &events);
    EXPECT_IOCTL(attempt, fd, KVM_GET_VCPU_EVENTS, &events);
    if (events.interrupt.injected)
        expect(attempt, events.interrupt.nr == ABI_VECTOR_IPI, "interrupt.nr has changed");
    if (events.exception.injected)
        expect(attempt, events.exception.nr == UD_VECTOR, "exception.nr has changed");
    expect(attempt, (events.flags & valid) == valid, "%s is not marked valid",
           event_fields[field].name);
    return *byte;
}

static void check_events(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    for (size_t i = 0; session && i < COUNT_OF(event_fields); i++) {
        const char *name = event_fields[i].name;
        uint32_t flag = event_fields[i].flag;
        int fd = session->runners[0].vcpu->fd;

        expect(attempt, set_event(attempt, fd, i, 1, flag), "%s was set, and reads as 0", name);
        if (flag)
            expect(attempt, set_event(attempt, fd, i, 0, 0), "%s was cleared without its flag",
                   name);

        bool is_still_set = set_event(attempt, fd, i, 0, flag);

        if (i != PENDING_NMI) /* which has a check of its own */
            expect(attempt, !is_still_set, "%s was cleared, and is still set", name);
    }
}

static void check_withdrawn_nmi(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);

    if (!session)
        return;

    int fd = session->runners[0].vcpu->fd;

    set_event(attempt, fd, PENDING_NMI, 1, KVM_VCPUEVENT_VALID_NMI_PENDING);
    EXPECT_BUG(attempt, BUG_VIRTUAL_NMI_NOT_CLEARED,
               !set_event(attempt, fd, PENDING_NMI, 0, KVM_VCPUEVENT_VALID_NMI_PENDING),
               "nmi.pending was cleared, and is still set");
}

#define WITH_SLEEPER .venues = RING_0_KVM, .vcpus = 2, .serve = do_deed

static const struct check checks[] = {
    {"a halt survives a restore", .promise = "the vCPU sleeps on, until an IPI wakes it",
     .where = "kvm_arch_vcpu_ioctl_set_mpstate, and the other KVM_SET_ ioctls",
     .program = &restore_halt, WITH_SLEEPER},
    {"a halted vCPU's kick survives a restore",
     .promise = "a vCPU that was kicked while it was paused wakes",
     .where = "pv_unhalted, in kvm_arch_vcpu_ioctl_get_mpstate", .program = &restore_kick,
     WITH_SLEEPER},
    {"a pending interrupt survives a restore", .promise = "it ends the halt, and is taken once",
     .where = "kvm_apic_set_state, kvm_apic_update_apicv", .program = &restore_pending_interrupt,
     WITH_SLEEPER},
    {"the APIC's priority survives a restore",
     .promise = "the TPR and an interrupt in service still hold another back",
     .where = "kvm_apic_set_state, apic_update_ppr, __set_sregs_common",
     .program = &restore_priority, .needs_hardware = true, WITH_SLEEPER},
    {"a pending NMI survives a restore", .promise = "it ends the halt, and a new VM takes it once",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .program = &restore_nmis, .variant = 1, WITH_SLEEPER},
    {"a restore in place repeats no NMI", .promise = "the saved one replaces the pending one",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events, process_nmi", .program = &restore_nmi_in_place,
     WITH_SLEEPER},
    {"two pending NMIs survive a restore", .promise = "both are taken",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .program = &restore_nmis, .variant = 2, WITH_SLEEPER},
    {"a blocked NMI survives a restore", .promise = "it still waits for the handler's IRET",
     .where = "nmi.masked, in kvm_vcpu_ioctl_x86_set_vcpu_events", .program = &restore_within_nmi,
     WITH_SLEEPER},
    {"INIT and SIPI survive a restore",
     .promise = "a vCPU that was being started starts, and only after its SIPI",
     .where = "kvm_arch_vcpu_ioctl_get_mpstate, kvm_apic_accept_events",
     .program = &restore_start_up, WITH_SLEEPER},
    {"events read back as they were set",
     .promise = "each field does, and one without its flag is left alone",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .venues = RING_0_KVM, .run = check_events, .program = &just_start, .vcpus = 1},
    {"the VMM can withdraw a pending NMI", .promise = "it is gone once nmi.pending is set to 0",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events, kvm_get_nr_pending_nmis", .venues = RING_0_KVM,
     .run = check_withdrawn_nmi, .program = &just_start, .vcpus = 1},
    {"a timer's count survives a restore", .promise = "it has neither gone up nor run out",
     .where = "kvm_apic_get_state, set_target_expiration", .venues = RING_0_KVM,
     .program = &restore_timer_count, .vcpus = 1},
    {"a restored timer goes on from its count",
     .promise = "it wakes the vCPU then, and not after its whole period",
     .where = "kvm_apic_set_state, set_target_expiration", .program = &restore_one_shot,
     WITH_SLEEPER},
    {"a timer that expired survives a restore",
     .promise = "one that ran out while the VM was paused wakes the vCPU",
     .where = "set_target_expiration, apic_timer_expired", .program = &restore_one_shot,
     .variant = (uint64_t)2 * SHORT_NS, WITH_SLEEPER},
    {"a periodic timer survives a restore", .promise = "it goes on, unless it had been stopped",
     .where = "kvm_apic_set_state, apic_update_lvtt", .program = &restore_periodic_timer,
     WITH_SLEEPER},
    {"IPIs follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_recalculate_apic_map", .program = &restore_apic_id,
     WITH_SLEEPER},
    {"kicks follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_pv_kick_cpu_op", .program = &restore_apic_id,
     .variant = true, WITH_SLEEPER},
    {"yields follow a restored APIC id",
     .promise = "the new id reaches the vCPU, and the old one does not",
     .where = "kvm_apic_set_state, kvm_sched_yield", .program = &yield_to_new_apic_id,
     .on_one_pcpu = true, .pv_features = 1 << KVM_FEATURE_PV_SCHED_YIELD, .needs_stats = true,
     .may_retry = true, .uses_yield_to = true, WITH_SLEEPER},
    {"the x2APIC's registers survive a restore",
     .promise = "its logical id still reaches it, and its command register reads the same",
     .where = "kvm_apic_state_fixup", .program = &restore_x2apic, WITH_SLEEPER},
    {"an IPI's destination survives a restore",
     .promise = "the x2APIC's command register still has it",
     .where = "kvm_x2apic_icr_write, kvm_apic_state_fixup", .venues = RING_0_KVM,
     .program = &restore_destination, .vcpus = 1},
};
SMOKE_KIND(restore, checks);
#endif
