/* Runs iterations until the time is up, and gives each kind of event its verdict. */
#include "harness/torture/torture.h"

#include "harness/base/interrupt.h"
#include "harness/base/table.h"
#include "harness/sweep/progress.h"
#include "harness/torture/narrow.h"

#include <inttypes.h>
#include <unistd.h>

enum { ITERATIONS = 6 };

#define LONGEST_ITERATION_NS (30 * SECOND_NS)
#define SHORTEST_SEARCH_NS (2 * MINUTE_NS)

/* Each event has a verdict. One more verdict follows those, for wake-ups without any event. */
struct verdict {
    struct outcome outcome;
    char before[sizeof((struct iteration){0}.last_hold)];
    char command[2048];
};

struct run {
    const struct torture *torture;
    struct score *score;
    struct attempt attempt;
    uint64_t events; /* The events that are still in use. */
    uint64_t spent_ns;
    uint64_t iteration_begin_ns;
    bool is_narrowing;
    struct progress progress;
    struct tally tally;
    struct verdict verdicts[MAX_EVENTS + 1];
};

static uint64_t search_limit_ns(const struct torture *torture)
{
    return later(torture->duration_ns, SHORTEST_SEARCH_NS);
}

size_t torture_count(const struct torture *torture)
{
    return 1 + (size_t)__builtin_popcountll(torture->events);
}

/* There is a search for each of the two events with a known bug, and one for a new failure. */
uint64_t torture_longest_ns(const struct torture *torture)
{
    return torture->duration_ns + 3 * search_limit_ns(torture) + 2 * MINUTE_NS;
}

static uint64_t sum(const uint64_t *counts, size_t count)
{
    uint64_t total = 0;

    while (count--)
        total += counts[count];
    return total;
}

static void show_progress(void *context)
{
    struct run *run = context;
    uint64_t spent_ns =
        run->spent_ns + (run->is_narrowing ? 0 : now_ns() - run->iteration_begin_ns);
    uint64_t events_so_far = sum(run->tally.events, event_count);

    progress_timed(&run->progress, spent_ns, run->torture->duration_ns,
                   run->is_narrowing ? "narrowing a failure down,"
                                     : short_text("%" PRIu64 " events,", events_so_far).text);
}

static void comment(struct run *run, const char *label, const char *text)
{
    progress_end(&run->progress);
    put_comment(run->score->tap, label, text);
    fflush(run->score->tap);
}

/*
 * Gives the verdict to the events in `set`, and stops using them. The empty set has a verdict of
 * its own.
 */
static void conclude(struct run *run, uint64_t set, const struct verdict *verdict)
{
    for (size_t i = 0; i < event_count; i++)
        if (set & event_bit(i))
            run->verdicts[i] = *verdict;
    if (!set)
        run->verdicts[event_count] = *verdict;
    run->events &= ~set;
}

static void skip_events(struct run *run, uint64_t set, const char *why)
{
    struct verdict verdict = {.outcome = {.kind = OUTCOME_SKIP, .missing = FEATURE_NONE}};

    error_set(&verdict.outcome.why, ERROR_HOST, "%s", why);
    conclude(run, set, &verdict);
}

/* Gives this outcome to the events that are still in use, and to the empty set. */
static void conclude_rest(struct run *run, struct outcome outcome)
{
    struct verdict verdict = {.outcome = outcome};

    conclude(run, run->events, &verdict);
    conclude(run, 0, &verdict);
}

static enum bug known_bug(const struct iteration *failed)
{
    for (size_t i = 0; i < event_count; i++)
        if (failed->events == event_bit(i) && failed->loss.is_found &&
            ends_by_kick(failed->loss.waker))
            return events[i].loses_kicks;
    return BUG_NONE;
}

/* Narrows a failure down and records its verdict. Returns whether the failure is a known bug. */
static bool judge_failure(struct run *run, struct iteration *failed, uint64_t took_ns)
{
    const struct torture *torture = run->torture;

    comment(run, short_text("after %s", rounded_time((double)run->spent_ns).text).text,
            failed->outcome.why.text);
    run->is_narrowing = true;
    if (!narrow(failed, &run->attempt, run->events, took_ns, search_limit_ns(torture)))
        comment(run, "the search was cut short", "fewer kinds of event may do");
    run->is_narrowing = false;

    AUTO_FREE char *names = events_text(failed->events);
    struct verdict verdict = {.outcome = failed->outcome};

    comment(run, "it fails with these events", names);
    verdict.outcome.bug = known_bug(failed);
    verdict.outcome.is_todo = bug_has_no_fix(verdict.outcome.bug);
    snprintf(verdict.before, sizeof verdict.before, "%s", failed->last_hold);
    snprintf(verdict.command, sizeof verdict.command,
             "spinvisor torture%s --strict --events %s --seed %" PRIu64 " --duration %s",
             torture->machine_flags, names, failed->seed,
             time_text(later(torture->duration_ns, LONGEST_ITERATION_NS)).text);
    conclude(run, failed->events, &verdict);
    return verdict.outcome.bug != BUG_NONE;
}

/*
 * Every second iteration has a random half of the events, because one kind of event can hide
 * another's loss.
 */
static uint64_t events_of_iteration(const struct run *run, uint64_t index)
{
    uint64_t random = run->torture->seed + index;
    uint64_t half = 0;

    for (size_t i = 0; i < event_count; i++)
        half |= random_below(&random, 2) ? event_bit(i) : 0;
    return index % 2 && run->events & half ? run->events & half : run->events;
}

static void run_iterations(struct run *run)
{
    uint64_t duration_ns = run->torture->duration_ns;
    uint64_t length_ns = earlier(duration_ns / ITERATIONS, LONGEST_ITERATION_NS);
    uint64_t failed_at_ns = 0;

    for (uint64_t index = 0; run->spent_ns < duration_ns; index++) {
        struct iteration iteration = {.events = events_of_iteration(run, index),
                                      .suspect = NO_WAKER,
                                      .seed = (run->torture->seed + index) & MAX_EXACT,
                                      .length_ns = earlier(length_ns, duration_ns - run->spent_ns),
                                      .tally = &run->tally,
                                      .show_progress = show_progress,
                                      .context = run};

        run->iteration_begin_ns = now_ns();
        iteration_run(&iteration, &run->attempt);
        run->spent_ns += iteration.elapsed_ns;
        if (iteration.outcome.kind == OUTCOME_FAIL) {
            if (!judge_failure(run, &iteration, run->spent_ns - failed_at_ns))
                return;
            failed_at_ns = run->spent_ns;
        }
        if (interrupt_seen(run->attempt.interrupt_fd))
            iteration.outcome = outcome_not_run("torture was interrupted");
        if (iteration.outcome.kind == OUTCOME_SKIP && events_that_read(iteration.events)) {
            skip_events(run, events_that_read(iteration.events), iteration.outcome.why.text);
        } else if (iteration.outcome.kind == OUTCOME_SKIP ||
                   iteration.outcome.kind == OUTCOME_NOT_RUN) {
            conclude_rest(run, iteration.outcome);
            return;
        }
    }
}

/*
 * Skips the events that this host cannot have. Returns whether the host can run the guest at all.
 */
static bool skip_unsupported(struct run *run)
{
    const struct host *host = run->attempt.host;

    if (host->kvm_wake == SUPPORT_ABSENT && !host->kicks_by_msi)
        skip(&run->attempt, FEATURE_KVM_KICK, host->no_kvm_wake.text);
    if (access("/proc/self/task", F_OK) < 0)
        skip(&run->attempt, FEATURE_NONE, "it needs /proc, to see which vCPUs sleep");
    if (run->attempt.outcome.kind == OUTCOME_SKIP) {
        conclude_rest(run, run->attempt.outcome);
        return false;
    }
    for (size_t i = 0; i < event_count; i++)
        if (event_skip_reason(&events[i], host))
            skip_events(run, event_bit(i), event_skip_reason(&events[i], host));
    return true;
}

static void add_point(struct run *run, size_t index, uint64_t count)
{
    const struct verdict *verdict = &run->verdicts[index];
    bool is_event = index < event_count;
    struct test_point point = {
        .mode = short_text("event"),
        .name = is_event ? events[index].name : "none",
        .promise = "every kick, IPI, NMI and timer ends the halt that waits for it",
        .where = is_event ? events[index].where : "__apic_accept_irq, kvm_vcpu_kick, vcpu_block",
        .outcome = verdict->outcome,
        .before = *verdict->before ? copy_text(verdict->before) : NULL,
        .command = *verdict->command ? copy_text(verdict->command) : NULL,
        .occurrences = count,
        .is_chosen = true};

    if (point.outcome.kind == OUTCOME_PASS && !count) {
        point.outcome.kind = OUTCOME_SKIP;
        point.outcome.missing = FEATURE_NONE;
        error_set(&point.outcome.why, ERROR_HOST, "it never happened");
    }
    score_add(run->score, point);
}

static void print_tally(const struct run *run)
{
    const struct tally *tally = &run->tally;
    FILE *out = run->score->tap;

    fprintf(out, "# %-16s %10s %28s\n", "event", "count", "between a kick and its HLT");
    for (size_t i = 0; i < event_count; i++)
        if (run->torture->events & event_bit(i))
            fprintf(out, "# %-16s %10" PRIu64 " %28" PRIu64 "\n", events[i].name, tally->events[i],
                    tally->in_gap[i]);
    fprintf(out, "# %" PRIu64 " events, %" PRIu64 " of them between a kick and its HLT\n",
            sum(tally->events, event_count), sum(tally->in_gap, event_count));
    fprintf(out, "# %" PRIu64 " wake-ups:", sum(tally->wakes, WAKERS));
    for (enum waker waker = 0; waker < WAKERS; waker++)
        fprintf(out, "%s %" PRIu64 " by %s", waker ? "," : "", tally->wakes[waker],
                waker_name(waker));
    fputc('\n', out);
}

void torture_run(const struct torture *torture, const struct host *host, int interrupt_fd,
                 struct score *score)
{
    AUTO_FREE struct run *run = allocate(1, sizeof *run);

    run->torture = torture;
    run->score = score;
    run->attempt = (struct attempt){.host = host, .interrupt_fd = interrupt_fd};
    run->events = torture->events;
    comment(run, "seed", short_text("%" PRIu64, torture->seed).text);
    if (skip_unsupported(run))
        run_iterations(run);
    progress_end(&run->progress);
    add_point(run, event_count, sum(run->tally.wakes, WAKERS));
    for (size_t i = 0; i < event_count; i++)
        if (torture->events & event_bit(i))
            add_point(run, i, run->tally.events[i]);
    print_tally(run);
}
