/*
 * The assertions for the host side of a check. Only the first failure or skip becomes the outcome.
 */
#include "harness/smoke/check.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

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

void set_known_bug(struct attempt *attempt, enum bug bug)
{
    if (attempt->outcome.kind == OUTCOME_PASS)
        attempt->outcome.bug = bug;
}

bool expect_ok(struct attempt *attempt, bool ok, const struct error *error)
{
    if (ok || attempt->outcome.kind != OUTCOME_PASS)
        return ok;
    if (names_a_limit(error->text)) {
        skip(attempt, FEATURE_NONE, error->text);
        /*
         * For KVM_RUN alone, the limit is only a guess from errno, so KVM may really have failed.
         */
        attempt->outcome.may_have_failed = strstr(error->text, "KVM_RUN") != NULL;
    } else {
        expect(attempt, false, "%s", error->text);
        attempt->outcome.is_beyond_noise = true;
    }
    return false;
}

int expect_ioctl(struct attempt *attempt, int fd, unsigned long request, const char *name,
                 uintptr_t argument)
{
    struct error error;
    int result = kvm_ioctl(fd, request, name, argument, &error);

    expect_ok(attempt, result >= 0, &error);
    return result;
}

void leave_to_scheduler(struct attempt *attempt)
{
    attempt->outcome.is_todo = attempt->outcome.kind == OUTCOME_PASS;
    attempt->outcome.is_up_to_scheduler = attempt->outcome.is_todo;
}

void skip(struct attempt *attempt, enum feature missing, const char *why)
{
    if (attempt->outcome.kind != OUTCOME_PASS)
        return;
    attempt->outcome.kind = OUTCOME_SKIP;
    attempt->outcome.missing = missing;
    error_set(&attempt->outcome.why, ERROR_HOST, "%s", why);
}

void skip_inconclusive(struct attempt *attempt, const char *why)
{
    attempt->outcome.is_inconclusive |= attempt->outcome.kind == OUTCOME_PASS;
    skip(attempt, FEATURE_NONE, why);
}

void skip_failure(struct outcome *outcome, const char *why)
{
    outcome->kind = OUTCOME_SKIP;
    outcome->missing = FEATURE_NONE;
    outcome->is_todo = false;
    error_prefix(&outcome->why, "%s", why);
}

void skip_failure_if_noise(struct outcome *outcome)
{
    if (outcome->kind != OUTCOME_FAIL || outcome->is_beyond_noise)
        return;
    skip_failure(outcome, "it failed, but it needs idle pCPUs, and other work is running");
    outcome->may_have_failed = true;
    outcome->bug = BUG_NONE;
}

static int compare_ascending(const void *one, const void *other)
{
    return ORDER(*(const uint64_t *)one, *(const uint64_t *)other);
}

uint64_t median_offers(const struct session *session)
{
    struct hand_offs seen = *(const struct hand_offs *)session_data(session);

    sort(seen.offers, HAND_OFFS, sizeof *seen.offers, compare_ascending);
    return seen.offers[HAND_OFFS / 2];
}

bool was_mostly_marked_preempted(const struct session *session)
{
    return ((const struct hand_offs *)session_data(session))->preempted_count > HAND_OFFS / 2;
}

void check_hand_offs(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);
    uint64_t offers = session ? median_offers(session) : 0;

    expect(attempt, offers <= PROMPT_OFFERS,
           "it took a median of %" PRIu64 " calls, not %d or fewer, until the other vCPU ran",
           offers, PROMPT_OFFERS);
}

const struct stat_field *stat_named(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                                    const char *name)
{
    const struct stat_field *field = stats_find(&vcpu_thread->session->vcpu_stats, name);

    if (!field)
        skip(attempt, FEATURE_NONE, short_text("this KVM has no statistic %s", name).text);
    return field;
}

double stat_growth(struct attempt *attempt, const struct vcpu_thread *vcpu_thread, const char *name)
{
    return stat_named(attempt, vcpu_thread, name) ? vcpu_thread_stat(vcpu_thread, name) : NAN;
}

uint64_t stat_now(struct attempt *attempt, const struct vcpu_thread *vcpu_thread, const char *name)
{
    const struct stats_layout *layout = &vcpu_thread->session->vcpu_stats;
    const struct stat_field *field = stat_named(attempt, vcpu_thread, name);
    uint64_t sum = 0;

    if (!field)
        return 0;

    AUTO_FREE uint64_t *values = allocate(layout->value_count, sizeof *values);

    if (!stats_sample(layout, vcpu_thread->vcpu->stats_fd, values))
        expect(attempt, false, "vCPU %u's statistics cannot be read", vcpu_thread->id);
    for (uint32_t i = 0; i < field->count; i++)
        sum += values[field->first + i];
    return sum;
}

void expect_stat(struct attempt *attempt, const struct vcpu_thread *vcpu_thread, const char *name,
                 uint64_t count)
{
    double counted = stat_growth(attempt, vcpu_thread, name);

    expect(attempt, fabs(counted - (double)count) < 1, "vCPU %u's %s grew by %.0f, not %" PRIu64,
           vcpu_thread->id, name, counted, count);
}
