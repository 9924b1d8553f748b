/* Runs one check in one venue, and turns what happened into its outcome. */
#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/smoke/excuse.h"

#include <unistd.h>

enum { MOST_ATTEMPTS = 3 };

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

struct plan attempt_plan(struct attempt *attempt, uint64_t rounds)
{
    struct config config = attempt_config(attempt);
    struct plan plan = plan_of(&config, attempt->host);

    plan_set_program(&plan, attempt->check->program, rounds, attempt->limit_ns);
    if (attempt->check->without_ple)
        plan.vm.disable_pause_exits =
            attempt->host->kvm.optional_exits & KVM_X86_DISABLE_EXITS_PAUSE;
    plan.ends_with_vcpu_0 = true;
    plan.prepare = attempt->check->prepare;
    plan.on_sync = answer_request;
    plan.context = attempt;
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

/* KVM does not promise to wait for a page that its file lacks. */
static bool gave_up_on_page(const struct attempt *attempt, const struct session *session)
{
    for (uint32_t i = 0; attempt->cuts_file && i < session->runner_count; i++)
        if (session->runners[i].vcpu->lacked_page)
            return true;
    return false;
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

    if (session && attempt->outcome.kind != OUTCOME_PASS) /* a request has settled it */
        session_free(&session);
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
    attempt->cut_file_failed |= gave_up_on_page(attempt, session);
    expect(attempt, false, "%s%s%s", attempt->since ? attempt->since : "",
           attempt->outcome.timed_out ? "the time limit passed: " : "", diagnosis ? diagnosis : "");
    session_free(&session);
    return NULL;
}

struct session *attempt_as_listed(struct attempt *attempt)
{
    struct plan plan = attempt_plan(attempt, attempt->check->variant);

    return attempt_run(attempt, &plan);
}

void attempt_program(struct attempt *attempt)
{
    struct session *session = attempt_as_listed(attempt);

    session_free(&session);
}

bool attempt_lost_a_cpu(struct attempt *attempt)
{
    struct error error;

    if (cpus_are_still_there(&attempt->host->cpus, &error))
        return false;
    attempt->outcome = outcome_not_run(error.text);
    return true;
}

/* Whoever takes the time counts: another task, or the hypervisor that this host runs on. */
bool attempt_has_busy_pcpu(const struct attempt *attempt)
{
    enum { LOOK_NS = 80 * MS_NS, GAP_NS = 300 * US_NS };
    struct config config = attempt_config(attempt);
    cpu_set_t allowed = cpus_allowed();
    cpu_set_t pcpus = plan_of(&config, attempt->host).cpus;
    uint64_t lost_ns = 0;

    for (size_t pcpu = 0; pcpu < CPU_SETSIZE && lost_ns < LOOK_NS / 5; pcpu++) {
        cpu_set_t one = {0};

        if (!CPU_ISSET(pcpu, &pcpus))
            continue;
        CPU_SET(pcpu, &one);
        sched_setaffinity(0, sizeof one, &one);
        for (uint64_t last_ns = now_ns(), end_ns = last_ns + LOOK_NS; last_ns < end_ns;) {
            uint64_t gap_ns = now_ns() - last_ns;

            lost_ns += gap_ns > GAP_NS ? gap_ns : 0;
            last_ns += gap_ns;
        }
    }
    sched_setaffinity(0, sizeof allowed, &allowed);
    return lost_ns >= LOOK_NS / 5;
}

static bool has_schedstat(void)
{
    int fd = steal_open();
    double steal_ns = steal_read_ns(fd);

    if (fd >= 0)
        close(fd);
    return !isnan(steal_ns);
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
        skip(attempt, FEATURE_NONE, "it needs VT-x or AMD-V, and this is software KVM");
    else if (check->needs_two_pcpus && attempt_config(attempt).pcpus < 2)
        skip(attempt, FEATURE_NONE, "it needs two pCPUs");
    else if (check->needs_schedstat && !has_schedstat())
        skip(attempt, FEATURE_STEAL_TIME,
             "the scheduler keeps no schedstat, or /proc is not mounted");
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
        attempt->since = NULL;
        attempt->cuts_file = false;
        run(attempt);
        if (attempt->outcome.kind != OUTCOME_FAIL || attempt->outcome.timed_out)
            return;
        if (attempt->was_suspended || interrupt_seen(attempt->interrupt_fd))
            return;
    }
}

/* Turns a failure into a TODO or a skip if its cause is not news of this KVM. */
static void reconsider(struct attempt *attempt)
{
    struct outcome *outcome = &attempt->outcome;

    if (outcome->kind != OUTCOME_FAIL)
        return;
    if (attempt->check->uses_yield_to && *attempt->host->scheduler.sched_ext) {
        outcome->sched_ext = attempt->host->scheduler.sched_ext;
        outcome->is_todo = outcome->is_up_to_scheduler = true;
        outcome->bug = BUG_NONE;
        error_prefix(&outcome->why, "under the sched_ext scheduler '%s'", outcome->sched_ext);
    } else if (attempt->check->needs_idle_pcpus && !outcome->timed_out &&
               attempt_has_busy_pcpu(attempt)) {
        *outcome = (struct outcome){0};
        skip(attempt, FEATURE_NONE, TOO_BUSY);
    } else {
        excuse_known_bug(attempt);
    }
}

/* A suspension uses up time limits and looks like a preemption, so such a try shows nothing. */
void attempt_conduct(struct attempt *attempt)
{
    if (attempt_lost_a_cpu(attempt) || !is_offered(attempt))
        return;
    for (int suspensions = 0; suspensions < TRIES_IF_SUSPENDED; suspensions++) {
        try_check(attempt);
        if (attempt_lost_a_cpu(attempt))
            return;
        reconsider(attempt);
        attempt->outcome.suspensions = suspensions;
        if (!attempt->was_suspended || interrupt_seen(attempt->interrupt_fd))
            return;
    }
    attempt->outcome = outcome_not_run(
        short_text("this process was suspended in each of %d tries", TRIES_IF_SUSPENDED).text);
}
