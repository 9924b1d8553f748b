/*
 * Checks whether an early kick, one that comes before its HLT, survives a save and restore. KVM
 * keeps such a kick in pv_unhalted, and no ioctl saves that flag for a running vCPU.
 *
 * Released kernels lose the kick, and KVM has not promised to keep it: see docs/findings.md. So
 * these checks run only if --only names them.
 */
#include "guest/workload.h"
#include "harness/smoke/paging.h"

/* job->argument is the enum restore that says how the VM is restored. */
GUEST_PROGRAM(restore_early_kick, uint64_t)
{
    if (worker->cpu.id == 1) {
        while (!shared_load(data))
            cpu_relax();
        halt_for_ever(worker);
    }
    cpu_kick(&worker->cpu, 1);
    ucall(UCALL_RESTORE, worker->job->argument);
    shared_store(data, 1);
    ucall(UCALL_SERVE, wakes_of(1));
}

struct kick_after_restore {
    struct page_reader reader;
    uint64_t is_ready, is_restored;
};

/*
 * The VMM kicks the runnable vCPUs after a restore in a new VM. job->argument says whether async PF
 * is on.
 */
GUEST_PROGRAM(kick_again_after_restore, struct kick_after_restore)
{
    if (worker->cpu.id == 1) {
        if (worker->job->argument)
            enable_async_pf(worker, &data->reader);
        machine_mask_interrupts(worker->machine, true);
        shared_store(&data->is_ready, true);
        while (!shared_load(&data->is_restored))
            ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
        halt_for_ever(worker);
    }
    while (!shared_load(&data->is_ready))
        ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
    cpu_kick(&worker->cpu, 1);
    ucall_with_detail(UCALL_RESTORE, RESTORE_IN_NEW_VM, THEN_KICK);
    shared_store(&data->is_restored, true);
    ucall(UCALL_SERVE, wakes_of(1));
}

struct contention {
    enum restore how;
    uint64_t most_cycles, delay_cycles;
    uint64_t restores, operations, finished;
    bool is_over;
};

/*
 * Waits until no contender wakes any more. Only a vCPU that is awake can kick, so if none has woken
 * between two passes, none will.
 */
static void await_no_more_wakes(const struct worker *worker)
{
    for (uint64_t before = UINT64_MAX, wakes = 0;; before = wakes, wakes = 0) {
        for (uint32_t id = 1; id < worker->cpu.count; id++)
            wakes += wakes_of(id);
        if (wakes == before)
            return;
    }
}

/*
 * Pauses one contender before the others, because no VMM stops all vCPUs at the same instant, and
 * then restores the VM. Returns whether the lock is still being taken afterwards.
 */
static bool restore_once(struct worker *worker, struct contention *contention)
{
    enum { MAX_WAIT_LOOPS = 400 };

    ucall(UCALL_PAUSE, 1 + random_below(&worker->random, worker->cpu.count - 1));
    ucall(UCALL_SLEEP, (uint64_t)100 * SHORT_SLEEP_NS);
    ucall(UCALL_RESTORE, contention->how);
    contention->restores++;

    uint64_t operations = shared_load(&contention->operations);

    for (int sleeps = 0;
         sleeps < MAX_WAIT_LOOPS && shared_load(&contention->operations) < operations + 2; sleeps++)
        ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
    return shared_load(&contention->operations) > operations;
}

static void delay_halt(struct worker *worker)
{
    cpu_delay(((const struct contention *)worker->arena.data)->delay_cycles);
}

/* vCPU 0 has the VM restored, and the others contend. No timer runs, so only a kick ends a halt. */
GUEST_PROGRAM(restore_contenders, struct contention)
{
    uint64_t until_tsc = cpu_clock() + data->most_cycles;

    if (worker->cpu.id != 0) {
        worker->before_halt = delay_halt;
        while (!shared_load(&data->is_over)) {
            acquire(worker, 0)->data[0]++;
            /* Yield as if the holder were preempted, so that the others queue. */
            hc_port(ABI_PORT_YIELD, 0);
            release(worker, 0);
            shared_add(&data->operations, 1);
        }
        shared_add(&data->finished, 1);
        halt_for_ever(worker);
    }
    while (cpu_clock() < until_tsc && restore_once(worker, data))
        continue;
    shared_store(&data->is_over, true);
    await_no_more_wakes(worker);
}

#if __STDC_HOSTED__
#include "guest/builtin.h"
#include "harness/smoke/suite.h"

#include <inttypes.h>

enum { CONTENDERS = 4, FEW_SPINS = 16, DELAY_NS = MS_NS, MAX_SECONDS = 6 };

static enum bug bug_of(const struct check *check)
{
    if (check->program == &kick_again_after_restore)
        return check->variant ? BUG_KICK_LOST_ON_PAGE_IN : BUG_NONE;
    if (check->variant == RESTORE_NOTHING)
        return BUG_NONE;
    return check->variant == RESTORE_IN_PLACE ? BUG_KICK_LOST_ON_WRITE_BACK
                                              : BUG_KICK_LOST_IN_NEW_VM;
}

static uint64_t judge_wakes(struct attempt *attempt, struct vcpu_thread *caller, uint64_t wakes)
{
    (void)caller;
    EXPECT_BUG(attempt, bug_of(attempt->check), wakes > 0,
               "a kick that came before the HLT was lost");
    return 0;
}

/*
 * A kick is lost only if the VM stops between a waiter's decision to halt and its HLT. To make that
 * likely, waiters spin only briefly, and are then delayed before the HLT as if they were preempted.
 */
static void contend(struct attempt *attempt, const struct lock_type *lock)
{
    struct contention input = {.how = (enum restore)attempt->check->variant,
                               .delay_cycles = cycles_in(attempt, DELAY_NS),
                               .most_cycles = cycles_in(attempt, MAX_SECONDS * SECOND_NS)};
    struct config config = attempt_config(attempt);
    struct plan plan = attempt_plan(attempt, 0);

    config_set_job(&config, lock, &workload_counter);
    plan.jobs[0] = job_of(&config, attempt->host);
    plan.jobs[0].spin_count = FEW_SPINS;
    plan.input = &input;
    plan_set_program(&plan, &restore_contenders, 0, attempt->limit_ns + MAX_SECONDS * SECOND_NS);

    AUTO_SESSION struct session *session = attempt_run(attempt, &plan);
    const struct contention *contention = session ? session_data(session) : NULL;

    if (contention)
        EXPECT_BUG(attempt, bug_of(attempt->check), contention->finished == CONTENDERS,
                   "within %" PRIu64 " restores, %" PRIu64
                   " of %d contenders were halted with nobody left to kick them",
                   contention->restores, CONTENDERS - contention->finished, CONTENDERS);
}

static void check_pv_ticket(struct attempt *attempt)
{
    contend(attempt, &lock_pv_ticket);
}

static void check_pv_qspinlock(struct attempt *attempt)
{
    contend(attempt, &lock_pv_qspinlock);
}

#define FINDING \
    .modes = RING_0_KVM, .only_if_named = true, \
    .where = "pv_unhalted, in kvm_arch_vcpu_ioctl_get_mpstate and kvm_arch_vcpu_ioctl_set_mpstate"
#define EARLY_KICK \
    .promise = "the next halt returns at once", .serve = judge_wakes, \
    .program = &restore_early_kick, .vcpus = 2, FINDING
#define REPLACED_KICK \
    .promise = "the next halt returns at once", .serve = judge_wakes, \
    .program = &kick_again_after_restore, .vcpus = 2, FINDING
#define CONTENTION \
    .promise = "with no timer to rescue them, no waiter sleeps for ever", \
    .program = &restore_contenders, .vcpus = 1 + CONTENDERS, FINDING

/* The checks that only pause the vCPUs, and restore nothing, are the controls. */
static const struct check checks[] = {
    {"an early kick survives a pause", .variant = RESTORE_NOTHING, EARLY_KICK},
    {EARLY_KICK_IN_PLACE, .variant = RESTORE_IN_PLACE, EARLY_KICK},
    {EARLY_KICK_IN_NEW_VM, .variant = RESTORE_IN_NEW_VM, EARLY_KICK},
    {"a kick after a restore replaces the lost one", REPLACED_KICK},
    {"a kick after a restore replaces the lost one with async PF on", .variant = true,
     .pv_features = ASYNC_PF_FEATURES, REPLACED_KICK},
    {"pv-ticket survives pauses", .run = check_pv_ticket, .variant = RESTORE_NOTHING, CONTENTION},
    {"pv-ticket survives restores in place", .run = check_pv_ticket, .variant = RESTORE_IN_PLACE,
     CONTENTION},
    {"pv-ticket survives restores in new VMs", .run = check_pv_ticket, .variant = RESTORE_IN_NEW_VM,
     CONTENTION},
    {"pv-qspinlock survives pauses", .run = check_pv_qspinlock, .variant = RESTORE_NOTHING,
     CONTENTION},
    {"pv-qspinlock survives restores in place", .run = check_pv_qspinlock,
     .variant = RESTORE_IN_PLACE, CONTENTION},
    {"pv-qspinlock survives restores in new VMs", .run = check_pv_qspinlock,
     .variant = RESTORE_IN_NEW_VM, CONTENTION},
};
SMOKE_KIND(findings, checks);
#endif
