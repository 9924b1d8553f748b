/*
 * Checks halt polling. A halted vCPU polls before it sleeps. The polling time grows after short
 * halts and shrinks after long ones, up to the VM's limit: Documentation/virt/kvm/halt-polling.rst.
 */
#include "harness/smoke/guest.h"

/* The halts to make, each ended by a timer. */
struct halts {
    uint32_t short_count, short_ns;
    uint32_t long_count, long_ns;
    bool forbids_polling;
    /* vCPU 1 writes this, if the check has a second vCPU to compete for the pCPU. */
    uint32_t running;
};

static void halt_for(struct worker *worker, uint32_t count, uint32_t ns)
{
    while (count--) {
        worker_set_timer(worker, ns, false);
        cpu_halt(&worker->cpu);
    }
}

GUEST_PROGRAM(halt_repeatedly, struct halts)
{
    if (worker->cpu.id == 1)
        compete_for_ever(worker, &data->running);
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_TIMER, worker_end_interrupt);
    if (data->forbids_polling)
        machine_write_msr(worker->machine, MSR_KVM_POLL_CONTROL, 0);
    halt_for(worker, data->short_count, data->short_ns);
    halt_for(worker, data->long_count, data->long_ns);
}

#if __STDC_HOSTED__
#include "harness/base/files.h"
#include "harness/smoke/check.h"

enum { SHORT_HALTS = 24, LONG_HALTS = 24, SHORT_NS = 1000000, LIMIT_NS = 4 * SHORT_NS };

struct polls {
    double attempted, successful, slept_ns;
};

/*
 * Runs the halts, and returns vCPU 0's polling statistics. If the guest did not finish, they are
 * NaNs, which meet no expectation.
 */
static struct polls count_polls(struct attempt *attempt, uint64_t limit_ns, struct halts halts)
{
    struct plan plan = attempt_plan(attempt, 0);

    if (!attempt->host->kvm.has_halt_poll)
        skip(attempt, FEATURE_NONE, "a VM has no polling limit of its own before Linux 5.8");
    else if (read_number("/sys/module/kvm/parameters/halt_poll_ns_grow") == 0)
        skip(attempt, FEATURE_NONE, "kvm has halt_poll_ns_grow=0, so it never polls");
    plan.input = &halts;
    plan.vm.set_halt_poll = true;
    plan.vm.halt_poll_ns = limit_ns;

    AUTO_SESSION struct session *session =
        attempt->outcome.kind == OUTCOME_PASS ? attempt_run(attempt, &plan) : NULL;

    if (!session)
        return (struct polls){NAN, NAN, NAN};

    const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[0];

    return (struct polls){.attempted = stat_growth(attempt, vcpu_thread, "halt_attempted_poll"),
                          .successful = stat_growth(attempt, vcpu_thread, "halt_successful_poll"),
                          .slept_ns = stat_growth(attempt, vcpu_thread, "halt_wait_ns")};
}

static const struct halts short_halts = {.short_count = SHORT_HALTS, .short_ns = SHORT_NS};

/*
 * A poll rightly stops at once if another task wants the pCPU, so this counts attempted polls and
 * not successful ones.
 */
static void check_happens(struct attempt *attempt)
{
    struct polls polls = count_polls(attempt, SECOND_NS, short_halts);

    expect(attempt, polls.attempted >= SHORT_HALTS / 2.0,
           "%d halts of 1 ms, with a limit of 1 s, polled %.0f times", SHORT_HALTS,
           polls.attempted);
}

static void check_gives_way(struct attempt *attempt)
{
    struct polls polls = count_polls(attempt, SECOND_NS, short_halts);

    if (polls.attempted < SHORT_HALTS / 4.0)
        skip_inconclusive(attempt, "too few halts began to poll");
    expect(attempt, polls.successful < SHORT_HALTS / 4.0,
           "beside a busy vCPU, %.0f of %d halts polled until their wake", polls.successful,
           SHORT_HALTS);
}

/*
 * Each long halt halves the polling window. Nine halvings take it from the 4 ms limit to below the
 * default halt_poll_ns_grow_start, where KVM sets it to 0. MAX_LONG_POLLS adds a margin to that.
 */
static void check_ends(struct attempt *attempt)
{
    enum { MAX_LONG_POLLS = 12, FIRST_SHORT_HALTS = 10 };
    struct halts halts = {FIRST_SHORT_HALTS, SHORT_NS, LONG_HALTS, 2 * LIMIT_NS, false, 0};
    struct polls polls = count_polls(attempt, LIMIT_NS, halts);
    bool shrinks = read_number("/sys/module/kvm/parameters/halt_poll_ns_shrink") != 1;
    double unpolled_ns = LONG_HALTS * (double)LIMIT_NS;

    expect(attempt, polls.slept_ns >= unpolled_ns / 2,
           "%d halts of twice the limit slept for only %.0f us", LONG_HALTS, polls.slept_ns / 1000);
    expect(attempt, polls.successful <= FIRST_SHORT_HALTS,
           "%.0f halts ended while polling, though only %d were within the limit", polls.successful,
           FIRST_SHORT_HALTS);
    expect(attempt, !shrinks || polls.attempted <= FIRST_SHORT_HALTS + MAX_LONG_POLLS,
           "%d short halts and %d long ones polled %.0f times", FIRST_SHORT_HALTS, LONG_HALTS,
           polls.attempted);
}

/* Tries one VM limit below the host's halt_poll_ns, and one above it. */
static void check_limit(struct attempt *attempt)
{
    uint64_t host_limit_ns =
        attempt->host->halt_poll_ns > 0 ? (uint64_t)attempt->host->halt_poll_ns : 0;
    struct halts brief = {.short_count = SHORT_HALTS, .short_ns = 50 * US_NS};
    struct halts past_host = {.short_count = 4,
                              .short_ns = (uint32_t)(SHORT_NS + host_limit_ns % SECOND_NS)};
    double at_zero = count_polls(attempt, 0, brief).attempted;
    double at_high = count_polls(attempt, UINT32_MAX, past_host).attempted;

    expect(attempt, at_zero < 1, "with a limit of 0, it polled %.0f times", at_zero);
    expect(attempt, at_high >= 1, "halts within the VM's limit, but past the host's, never polled");
}

static void check_forbidden(struct attempt *attempt)
{
    struct halts halts = short_halts;

    halts.forbids_polling = true;

    double attempted = count_polls(attempt, SECOND_NS, halts).attempted;

    expect(attempt, attempted < 1, "it polled %.0f times", attempted);
}

#define HALTING \
    .modes = RING_0_KVM, .program = &halt_repeatedly, .needs_stats = true, .may_retry = true

static const struct check checks[] = {
    {"halt polling happens", .promise = "after a short halt, the next one polls",
     .where = "kvm_vcpu_halt, grow_halt_poll_ns", .run = check_happens, .vcpus = 1, HALTING},
    {"halt polling gives way", .promise = "a poll stops when another task wants the pCPU",
     .where = "kvm_vcpu_can_poll", .run = check_gives_way, .needs_idle_pcpus = true, .vcpus = 2,
     .on_one_pcpu = true, HALTING},
    {"halt polling ends",
     .promise = "a halt past the limit sleeps, and makes the next poll shorter",
     .where = "kvm_vcpu_can_poll, shrink_halt_poll_ns", .run = check_ends, .vcpus = 1, HALTING},
    {"halt polling obeys the VM's limit",
     .promise = "KVM_CAP_HALT_POLL overrides the host's halt_poll_ns",
     .where = "kvm_vcpu_max_halt_poll_ns", .run = check_limit, .vcpus = 1, HALTING},
    {"a guest can turn halt polling off", .promise = "no halt polls once MSR_KVM_POLL_CONTROL is 0",
     .where = "kvm_arch_no_poll", .run = check_forbidden, .vcpus = 1,
     .pv_features = 1 << KVM_FEATURE_POLL_CONTROL, HALTING},
};
SMOKE_KIND(poll, checks);
#endif
