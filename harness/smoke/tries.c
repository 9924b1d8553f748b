/* Decides whether a check can run here, how often it is tried, and what a failure counts as. */
#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/smoke/known_bug.h"

#include <unistd.h>

/* Failed tries and inconclusive tries are counted separately, each up to this limit. */
enum { MAX_TRIES = 3 };

/* All lost time counts, whether another task took it or the hypervisor under this host did. */
bool attempt_has_busy_pcpu(const struct attempt *attempt)
{
    enum { SPIN_NS = 80 * MS_NS, GAP_NS = 300 * US_NS };
    struct config config = attempt_config(attempt);
    cpu_set_t allowed = cpus_allowed();
    cpu_set_t pcpus = plan_of(&config, attempt->host).cpus;
    uint64_t lost_ns = 0;

    for (size_t pcpu = 0; pcpu < CPU_SETSIZE && lost_ns < SPIN_NS / 5; pcpu++) {
        if (!CPU_ISSET(pcpu, &pcpus))
            continue;
        cpus_move_to(cpus_just(pcpu));
        for (uint64_t last_ns = now_ns(), end_ns = last_ns + SPIN_NS; last_ns < end_ns;) {
            uint64_t gap_ns = now_ns() - last_ns;

            lost_ns += gap_ns > GAP_NS ? gap_ns : 0;
            last_ns += gap_ns;
        }
    }
    cpus_move_to(allowed);
    return lost_ns >= SPIN_NS / 5;
}

static bool has_schedstat(void)
{
    int fd = steal_open();
    double steal_ns = steal_read_ns(fd);

    if (fd >= 0)
        close(fd);
    return !isnan(steal_ns);
}

/* Returns whether the host offers all that the check needs. If not, it skips the check. */
static bool is_offered(struct attempt *attempt)
{
    const struct check *check = attempt->check;
    const struct host *host = attempt->host;
    uint32_t missing = check->pv_features & ~host->kvm.pv_features;
    bool lacks_kvm_wake = host->kvm_wake == SUPPORT_ABSENT && !host->interprets_ring0;

    if (!(attempt->mode & KVM_WAKE_MODES))
        missing &= 1 << KVM_FEATURE_STEAL_TIME; /* The VMM implements the other features. */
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
    else if (attempt->mode & KVM_WAKE_MODES && lacks_kvm_wake)
        skip(attempt, FEATURE_KVM_KICK, host->no_kvm_wake.text);
    return attempt->outcome.kind != OUTCOME_SKIP;
}

void attempt_note_retry(struct attempt *attempt, const char *seen)
{
    AUTO_FREE char *before = attempt->retries;

    attempt->retries = formatted("%s%s%s", before ? before : "", before ? "\n" : "", seen);
}

static void try_once(struct attempt *attempt)
{
    attempt->outcome = (struct outcome){0};
    attempt->failure_prefix = NULL;
    attempt->truncates_file = false;
    attempt->may_be_noise = false;
    if (attempt->check->run)
        attempt->check->run(attempt);
    else
        attempt_program(attempt);
}

static void try_check(struct attempt *attempt)
{
    struct outcome *outcome = &attempt->outcome;
    struct outcome last_failure = {0};
    int failures = 0, inconclusive = 0;

    attempt->was_suspended = attempt->had_fatal_error = false;
    for (;;) {
        bool tries_again = false;

        try_once(attempt);
        if (outcome->kind == OUTCOME_FAIL) {
            last_failure = *outcome;
            tries_again =
                attempt->check->may_retry && !outcome->is_beyond_noise && ++failures < MAX_TRIES;
        } else if (outcome->is_inconclusive) {
            tries_again = ++inconclusive < MAX_TRIES;
        }
        if (!tries_again || attempt->was_suspended || interrupt_seen(attempt->interrupt_fd))
            break;
        attempt_note_retry(attempt, outcome->why.text);
    }
    outcome->may_have_failed |= outcome->is_inconclusive && attempt->check->needs_idle_pcpus;
    if (outcome->kind == OUTCOME_SKIP && last_failure.kind == OUTCOME_FAIL) {
        outcome->why = last_failure.why;
        outcome->may_have_failed = true;
        error_prefix(&outcome->why, "it failed, and the next tries could not judge");
    }
}

/* Turns a failure into a TODO or a skip if its cause may not be this KVM. */
static void reclassify_failure(struct attempt *attempt)
{
    struct outcome *outcome = &attempt->outcome;
    bool may_be_noise = !outcome->is_beyond_noise || outcome->timed_out;

    if (outcome->kind != OUTCOME_FAIL)
        return;
    if (may_be_noise && attempt->check->uses_yield_to && *attempt->host->scheduler.sched_ext) {
        outcome->sched_ext = attempt->host->scheduler.sched_ext;
        outcome->is_todo = outcome->is_up_to_scheduler = true;
        outcome->bug = BUG_NONE;
        error_prefix(&outcome->why, "under the sched_ext scheduler '%s'", outcome->sched_ext);
    } else if (may_be_noise && attempt->check->needs_idle_pcpus && attempt_has_busy_pcpu(attempt)) {
        skip_failure_if_noise(outcome);
    } else {
        classify_known_bug(attempt);
    }
}

static void note_suspension(struct attempt *attempt)
{
    const struct outcome *outcome = &attempt->outcome;
    AUTO_FREE char *seen = outcome->kind == OUTCOME_PASS
                               ? copy_text("this process was suspended")
                               : formatted("this process was suspended: %s", outcome->why.text);

    attempt_note_retry(attempt, seen);
}

/*
 * Suspending this process uses up time limits and looks like a preemption, so a try that was
 * suspended is repeated.
 */
void attempt_run_with_retries(struct attempt *attempt)
{
    if (attempt_lost_a_cpu(attempt) || !is_offered(attempt))
        return;
    for (int try = 0; try < TRIES_IF_SUSPENDED; try++) {
        if (try > 0)
            note_suspension(attempt);
        try_check(attempt);
        if (attempt_lost_a_cpu(attempt))
            return;
        reclassify_failure(attempt);
        if (!attempt->was_suspended || attempt->had_fatal_error ||
            interrupt_seen(attempt->interrupt_fd))
            return;
    }
    attempt->outcome = outcome_not_run(
        short_text("this process was suspended in each of %d tries", TRIES_IF_SUSPENDED).text);
}
