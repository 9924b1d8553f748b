/* Runs a check's guest once, and sets the outcome from the way in which the guest ended. */
#include "harness/host/cpus.h"
#include "harness/smoke/check.h"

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
    config.ring = attempt->mode & IN_RING_3 ? RING_3 : RING_0;
    config.wake = attempt->mode & KVM_WAKE_MODES ? WAKE_KVM : WAKE_VMM;
    config.warmup_ns = 0;
    return config;
}

struct plan attempt_plan(struct attempt *attempt, uint64_t argument)
{
    struct config config = attempt_config(attempt);
    struct plan plan = plan_of(&config, attempt->host);

    plan_set_program(&plan, attempt->check->program, argument, attempt->limit_ns);
    if (attempt->check->without_ple)
        plan.vm.disable_pause_exits =
            attempt->host->kvm.optional_exits & KVM_X86_DISABLE_EXITS_PAUSE;
    plan.ends_with_vcpu_0 = true;
    plan.prepare = attempt->check->prepare;
    plan.on_sync = handle_ucall;
    plan.context = attempt;
    return plan;
}

/*
 * Software KVM lacks some instructions and raises #UD for them. Returns a vCPU thread whose vCPU
 * met one, or NULL.
 */
static const struct vcpu_thread *thread_with_unsupported_instruction(const struct session *session)
{
    bool may_lack_instructions = session->host->interprets_ring0 && session->plan.vm.kvm_wake;

    for (uint32_t i = 0; may_lack_instructions && i < session->vcpu_thread_count; i++)
        if (session->vcpu_threads[i].vcpu->lacked_instruction)
            return &session->vcpu_threads[i];
    return NULL;
}

/*
 * Returns true if KVM_RUN failed on the pager's truncated file. KVM does not promise to wait for a
 * page beyond the end of a file.
 */
static bool gave_up_on_page(const struct attempt *attempt, const struct session *session)
{
    for (uint32_t i = 0; attempt->truncates_file && i < session->vcpu_thread_count; i++)
        if (session->vcpu_threads[i].vcpu->lacked_page)
            return true;
    return false;
}

static bool has_fatal_error(const struct session *session)
{
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        if (session->vcpu_threads[i].end == VCPU_THREAD_EXCEPTION)
            return true;
    return session->result.status == STATUS_DEADLOCK || session->result.status == STATUS_VIOLATION;
}

static bool has_finished(const struct session *session)
{
    enum status status = session->result.status;

    if (session->plan.ends_with_vcpu_0)
        return session->vcpu_threads[0].end == VCPU_THREAD_DONE && status != STATUS_FAULT;
    return status == STATUS_OK && session->result.counts[COUNTER_STOPPED] < 1;
}

struct session *attempt_session(struct attempt *attempt, const struct plan *plan)
{
    struct error error;
    struct session *session = session_run(plan, attempt->host, attempt->interrupt_fd, &error);

    if (!session) {
        attempt->outcome.did_not_boot = error.is_timeout;
        expect_ok(attempt, false, &error);
    }
    attempt->was_suspended |= session && session->result.was_suspended;
    return session;
}

struct session *attempt_run(struct attempt *attempt, const struct plan *plan)
{
    struct session *session = attempt_session(attempt, plan);
    struct error error;

    /* A ucall has already failed or skipped the check. */
    if (session && attempt->outcome.kind != OUTCOME_PASS)
        session_free(&session);
    if (!session || has_finished(session))
        return session;

    const struct vcpu_thread *lacking = thread_with_unsupported_instruction(session);
    enum status status = session->result.status;
    AUTO_FREE char *diagnosis = session_diagnosis(session);

    attempt->outcome.timed_out = status == STATUS_OK || status == STATUS_INTERRUPTED;
    if (lacking) {
        error_set(&error, ERROR_HOST, "on this software KVM the guest got %s", lacking->fault.text);
        skip(attempt, FEATURE_KVM_KICK, error.text);
    }
    attempt->truncation_failed |= gave_up_on_page(attempt, session);
    attempt->had_fatal_error = has_fatal_error(session);
    attempt->outcome.is_beyond_noise = attempt->had_fatal_error || !attempt->may_be_noise;
    expect(attempt, false, "%s%s%s", attempt->failure_prefix ? attempt->failure_prefix : "",
           attempt->outcome.timed_out ? "the time limit passed: " : "", diagnosis ? diagnosis : "");
    session_free(&session);
    return NULL;
}

struct session *attempt_run_default(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, attempt->check->variant);

    return attempt_run(attempt, &plan);
}

void attempt_with_argument(struct attempt *attempt, uint64_t argument)
{
    struct plan plan = attempt_plan(attempt, argument);
    struct session *session = attempt_run(attempt, &plan);

    session_free(&session);
}

void attempt_program(struct attempt *attempt)
{
    attempt_with_argument(attempt, attempt->check->variant);
}

bool attempt_lost_a_cpu(struct attempt *attempt)
{
    struct error error;

    if (cpus_are_still_there(&attempt->host->cpus, &error))
        return false;
    attempt->outcome = outcome_not_run(error.text);
    return true;
}
