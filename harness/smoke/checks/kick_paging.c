/*
 * Checks that an early kick, one that comes before its HLT, survives paging on the host.
 * kvm_arch_async_page_present runs for each page that has come in, and once more whenever
 * MSR_KVM_ASYNC_PF_EN is enabled: see docs/findings.md.
 */
#include "harness/smoke/paging.h"

enum { READER = 1, SETTLE_NS = 5000000 };

/* What happens between the kick and the HLT. */
enum scenario { PAGE_IN, PAGE_IN_WITH_ASYNC_PF, RESTORE_ASYNC_PF };

enum action { WITHHOLD_AND_SUPPLY, REWRITE_MSR, REPORT_LOSS };

struct paged_kick {
    struct page_reader reader;
    uint64_t is_ready, may_halt;
    struct page_buffer buffer;
};

/* The sleeps let KVM's async PF worker run, and make the vCPU enter the guest again afterwards. */
static _Noreturn void read_and_halt(struct worker *worker, struct paged_kick *data)
{
    if (worker->job->argument != PAGE_IN)
        enable_async_pf(worker, &data->reader);
    shared_store(&data->is_ready, true);
    while (!shared_load(&data->may_halt)) {
        read_page_if_asked(worker, &data->reader, &data->buffer);
        machine_mask_interrupts(worker->machine, false);
        ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
    }
    machine_mask_interrupts(worker->machine, true);
    halt_for_ever(worker);
}

GUEST_PROGRAM(page_in_after_kick, struct paged_kick)
{
    enum scenario scenario = (enum scenario)worker->job->argument;

    if (worker->cpu.id == READER)
        read_and_halt(worker, data);
    while (!shared_load(&data->is_ready))
        ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
    cpu_kick(&worker->cpu, READER);
    if (scenario == RESTORE_ASYNC_PF) {
        ucall(UCALL_PAUSE, READER);
        ucall(UCALL_SERVE, REWRITE_MSR);
        ucall(UCALL_RESUME, READER);
    } else {
        ucall(UCALL_SERVE, WITHHOLD_AND_SUPPLY);
        CPU_ASSERT_THAT(&worker->cpu, await_count(&data->reader.ended, 1), ==, 1);
    }
    if (shared_load(&data->reader.not_present_faults))
        CPU_ASSERT_THAT(&worker->cpu, await_count(&data->reader.tokens, 2), ==, 2);
    ucall(UCALL_SLEEP, SETTLE_NS);
    shared_store(&data->may_halt, true);
    if (wakes_of(READER) == 0)
        ucall(UCALL_SERVE, REPORT_LOSS);
}

#if __STDC_HOSTED__
#include "harness/smoke/pager.h"
#include "vmm/snapshot.h"

static void withhold_and_supply(struct attempt *attempt, const struct vcpu_thread *reader,
                                const struct vcpu_thread *caller)
{
    struct paged_kick *data = reader->guest->arena.data;
    struct pager pager;

    if (!pager_open(&pager, attempt, &data->buffer))
        return;
    pager_withhold(&pager, attempt, &data->reader, reader, caller->vcpu);
    pager_supply(&pager, attempt);
    pager_close(&pager);
}

static uint64_t act(struct attempt *attempt, struct vcpu_thread *caller, uint64_t action)
{
    const struct vcpu_thread *reader = &caller->guest->vcpu_threads[READER];
    uint64_t value;

    if (action == WITHHOLD_AND_SUPPLY)
        withhold_and_supply(attempt, reader, caller);
    else if (action == REWRITE_MSR)
        expect(attempt,
               msr_get(reader->vcpu->fd, MSR_KVM_ASYNC_PF_EN, &value) &&
                   msr_set(reader->vcpu->fd, MSR_KVM_ASYNC_PF_EN, value),
               "the VMM cannot restore MSR_KVM_ASYNC_PF_EN");
    else
        EXPECT_BUG(attempt, BUG_KICK_LOST_ON_PAGE_IN, false,
                   "a kick that came before the HLT was lost");
    return 0;
}

/* Runs the program once. Returns whether the guest was told of a fault. */
static bool try_once(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    return session && ((const struct paged_kick *)session_data(session))->reader.not_present_faults;
}

/*
 * The program runs three times. On a busy host, the HLT can come before KVM's worker has finished,
 * and that run cannot lose the kick.
 */
static void check_thrice(struct attempt *attempt)
{
    bool was_told = false;

    for (int round = 0; round < 3 && attempt->outcome.kind == OUTCOME_PASS; round++) {
        was_told |= try_once(attempt);
        if (pager_wants_another_try(attempt))
            round--;
    }
    if (attempt->check->variant == PAGE_IN_WITH_ASYNC_PF && !was_told)
        skip(attempt, FEATURE_NONE, "KVM made no asynchronous fault of the missing page");
}

#define PAGED_KICK \
    .promise = "the next halt returns at once", \
    .where = "pv_unhalted, in kvm_arch_async_page_present", .modes = RING_0_KVM, \
    .run = check_thrice, .serve = act, .program = &page_in_after_kick, .vcpus = 2

static const struct check checks[] = {
    {"an early kick survives a page-in", .variant = PAGE_IN, PAGED_KICK},
    {"an early kick survives a page-in with async PF on", .variant = PAGE_IN_WITH_ASYNC_PF,
     .pv_features = ASYNC_PF_FEATURES, PAGED_KICK},
    {"an early kick survives a restore of MSR_KVM_ASYNC_PF_EN", .variant = RESTORE_ASYNC_PF,
     .pv_features = ASYNC_PF_FEATURES, PAGED_KICK},
};
SMOKE_KIND(kick, checks);
#endif
