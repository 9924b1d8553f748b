/* Runs one check in one venue, and turns what happened into its outcome. */
#include "harness/base/interrupt.h"
#include "harness/smoke/check.h"

#include <inttypes.h>
#include <stdarg.h>

enum { MOST_ATTEMPTS = 3 };

/* Without a yield, a hand-off takes a time slice: dozens of offers even under an emulator. */
enum { PROMPT_TRIES = 8 };

void expect(struct attempt *attempt, bool condition, const char *seen, ...)
{
    struct outcome *outcome = &attempt->outcome;
    va_list arguments;

    if (outcome->kind != OUTCOME_PASS)
        return;
    outcome->kind = condition ? OUTCOME_PASS : OUTCOME_FAIL;
    va_start(arguments, seen);
    vsnprintf(outcome->why.text, sizeof outcome->why.text, seen, arguments);
    va_end(arguments);
}

void expect_or_todo(struct attempt *attempt, double share, double least, const char *of_what)
{
    attempt->outcome.is_todo = attempt->outcome.kind == OUTCOME_PASS;
    expect(attempt, share >= least, "%.0f%% of %s; %.0f%% would do", 100 * share, of_what,
           100 * least);
}

void skip(struct attempt *attempt, enum feature missing, const char *why)
{
    attempt->outcome.kind = OUTCOME_SKIP;
    attempt->outcome.missing = missing;
    error_set(&attempt->outcome.why, ERROR_HOST, "%s", why);
}

struct outcome outcome_not_run(const char *why)
{
    struct outcome outcome = {.kind = OUTCOME_NOT_RUN};

    error_set(&outcome.why, ERROR_HOST, "%s", why);
    return outcome;
}

struct config attempt_config(const struct attempt *attempt)
{
    struct config config = config_default(attempt->check->on_one_pcpu ? 1 : 2);

    config.vcpus = attempt->check->vcpus;
    config.ring = attempt->venue & IN_RING_3 ? RING_3 : RING_0;
    config.wake = attempt->venue & ON_KVM ? WAKE_KVM : WAKE_VMM;
    config.warmup_ns = 0;
    return config;
}

struct plan attempt_plan(const struct attempt *attempt, uint64_t rounds)
{
    struct config config = attempt_config(attempt);
    struct plan plan = plan_of(&config, attempt->host);

    plan_set_program(&plan, attempt->check->program, rounds, attempt->limit_ns);
    plan.ends_with_vcpu_0 = true;
    plan.on_sync = answer_request;
    return plan;
}

/* Software KVM lacks some instructions, and says so with #UD. */
static const struct runner *runner_without_instruction(const struct session *session)
{
    bool is_excused = session->host->interprets_ring0 && session->plan.vm.kvm_wake;

    for (uint32_t i = 0; is_excused && i < session->runner_count; i++)
        if (session->runners[i].vcpu->lacked_instruction)
            return &session->runners[i];
    return NULL;
}

static bool has_finished(const struct session *session)
{
    enum status status = session->result.status;

    if (session->plan.ends_with_vcpu_0)
        return session->runners[0].end == RUNNER_DONE && status != STATUS_FAULT;
    return status == STATUS_OK && session->result.counts[COUNTER_STOPPED] < 1;
}

struct session *attempt_session(struct attempt *attempt, const struct plan *plan)
{
    struct error error;
    struct session *session = session_run(plan, attempt->host, attempt->interrupt_fd, &error);

    if (!session) {
        attempt->outcome.did_not_boot = error.is_timeout;
        expect(attempt, false, "%s", error.text);
    }
    attempt->was_suspended |= session && session->result.was_suspended;
    return session;
}

struct session *attempt_run(struct attempt *attempt, const struct plan *plan)
{
    struct session *session = attempt_session(attempt, plan);
    struct error error;

    if (!session || has_finished(session))
        return session;

    const struct runner *lacking = runner_without_instruction(session);
    enum status status = session->result.status;
    AUTO_FREE char *diagnosis = session_diagnosis(session);

    attempt->outcome.timed_out = status == STATUS_OK || status == STATUS_INTERRUPTED;
    if (lacking) {
        error_set(&error, ERROR_HOST, "on this software KVM the guest got %s", lacking->fault.text);
        skip(attempt, FEATURE_KVM_KICK, error.text);
    }
    expect(attempt, false, "%s%s", attempt->outcome.timed_out ? "the time limit passed: " : "",
           diagnosis ? diagnosis : "");
    session_free(&session);
    return NULL;
}

struct session *attempt_as_listed(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, 0);

    return attempt_run(attempt, &plan);
}

static int rising(const void *one, const void *other)
{
    return ORDER(*(const uint64_t *)one, *(const uint64_t *)other);
}

uint64_t median_tries(const struct session *session)
{
    struct hand_offs seen = *(const struct hand_offs *)session_data(session);

    sort(seen.tries, HAND_OFFS, sizeof *seen.tries, rising);
    return seen.tries[HAND_OFFS / 2];
}

void check_hand_offs(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);
    uint64_t tries = session ? median_tries(session) : 0;

    expect(attempt, tries <= PROMPT_TRIES,
           "it took a median of %" PRIu64 " calls, not %d or fewer, until the other vCPU ran",
           tries, PROMPT_TRIES);
}

void expect_stat(struct attempt *attempt, const struct runner *runner, const char *name,
                 uint64_t count)
{
    double counted = runner_stat(runner, name);

    expect(attempt, fabs(counted - (double)count) < 1, "vCPU %u's %s grew by %.0f, not %" PRIu64,
           runner->id, name, counted, count);
}

void attempt_program(struct attempt *attempt)
{
    struct session *session = attempt_as_listed(attempt);

    session_free(&session);
}

/* Says whether the host offers all that the check needs, and skips it if not. */
static bool is_offered(struct attempt *attempt)
{
    const struct check *check = attempt->check;
    const struct host *host = attempt->host;
    uint32_t missing = check->pv_features & ~host->kvm.pv_features;
    bool lacks_kvm_wake = host->kvm_wake == SUPPORT_ABSENT && !host->interprets_ring0;

    if (!(attempt->venue & ON_KVM))
        missing &= 1 << KVM_FEATURE_STEAL_TIME; /* the VMM serves the rest */
    if (missing)
        skip(attempt, missing >> KVM_FEATURE_STEAL_TIME & 1 ? FEATURE_STEAL_TIME : FEATURE_NONE,
             short_text("KVM's CPUID does not offer paravirtual feature %d", __builtin_ctz(missing))
                 .text);
    else if (check->needs_stats && !host->kvm.has_stats)
        skip(attempt, FEATURE_STATS, "KVM has no binary statistics before Linux 5.14");
    else if (check->needs_hardware && host->interprets_ring0)
        skip(attempt, FEATURE_NONE, "software KVM reports no preemption");
    else if (attempt->venue & ON_KVM && lacks_kvm_wake)
        skip(attempt, FEATURE_KVM_KICK, host->no_kvm_wake.text);
    return attempt->outcome.kind != OUTCOME_SKIP;
}

static void try_check(struct attempt *attempt)
{
    const struct check *check = attempt->check;
    void (*run)(struct attempt *) = check->run ? check->run : attempt_program;
    int attempts = check->may_retry ? MOST_ATTEMPTS : 1;

    attempt->was_suspended = false;
    while (attempts--) {
        attempt->outcome = (struct outcome){0};
        run(attempt);
        if (attempt->outcome.kind != OUTCOME_FAIL || attempt->outcome.timed_out)
            return;
        if (attempt->was_suspended || interrupt_seen(attempt->interrupt_fd))
            return;
    }
}

/* A suspension uses up time limits and looks like a preemption, so such a try shows nothing. */
void attempt_conduct(struct attempt *attempt)
{
    if (!is_offered(attempt))
        return;
    for (int suspensions = 0; suspensions < TRIES_IF_SUSPENDED; suspensions++) {
        try_check(attempt);
        attempt->outcome.suspensions = suspensions;
        if (!attempt->was_suspended || interrupt_seen(attempt->interrupt_fd))
            return;
    }
    attempt->outcome = outcome_not_run(
        short_text("this process was suspended in each of %d tries", TRIES_IF_SUSPENDED).text);
}
