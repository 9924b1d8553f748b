/* Runs the combinations in shuffled rounds. */
#include "harness/sweep/sweep.h"

#include "guest/workload.h"
#include "harness/base/hash.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/host/cpus.h"
#include "harness/records/writer.h"
#include "harness/sweep/progress.h"
#include "harness/sweep/settle.h"
#include "harness/sweep/side.h"

#include <string.h>
#include <unistd.h>

void sweep_count_run(struct sweep *sweep, struct combination *combination, json_t *record)
{
    combination->group = summary_add(&sweep->summary, record);
    combination->runs_done++;
    if (record_was_prevented(record))
        sweep->prevented++;
    else
        sweep->failures += record_status(record) != STATUS_OK;
}

struct host_needs sweep_needs(const struct sweep *sweep)
{
    struct host_needs needs = {0};

    for (size_t i = 0; i < sweep->count; i++)
        needs_add(&needs, &sweep->combinations[i].config);
    return needs;
}

static uint64_t runs_left(const struct sweep *sweep, const struct combination *combination)
{
    return combination->runs_done < sweep->repeat ? sweep->repeat - combination->runs_done : 0;
}

size_t sweep_runs_left(const struct sweep *sweep)
{
    size_t runs = 0;

    for (size_t i = 0; i < sweep->count; i++)
        runs += runs_left(sweep, &sweep->combinations[i]);
    return runs;
}

/* With a rough allowance for starting and stopping. */
double sweep_run_seconds(const struct config *config)
{
    uint64_t allowance_ns = (15 + config_all_vcpus(config)) * MS_NS;

    return (double)(config->warmup_ns + config->duration_ns + allowance_ns) / (double)SECOND_NS;
}

double sweep_seconds_left(const struct sweep *sweep)
{
    double seconds = 0;

    for (size_t i = 0; i < sweep->count; i++)
        seconds += (double)runs_left(sweep, &sweep->combinations[i]) *
                   sweep_run_seconds(&sweep->combinations[i].config);
    return seconds;
}

/* In an earlier sweep to the same file, another combination may have had these numbers. */
char *sweep_trace_path(const char *trace, const char *numbers, const char *output, bool appends)
{
    AUTO_FREE char *usual = path_with_suffix(trace, numbers);

    if (appends || (output && is_same_file(usual, output)))
        return new_path_with_suffix(trace, numbers);
    return copy_text(usual);
}

/* trace.json becomes trace-COMBINATION-REPEAT.json, counting from 1 as --dry-run does. */
static char *trace_path(const struct sweep *sweep, size_t index)
{
    size_t repeat = sweep->combinations[index].runs_done;
    size_t place = sweep->side ? sweep->combinations[index].place : index;

    if (!sweep->trace)
        return NULL;
    return sweep_trace_path(sweep->trace, short_text("-%zu-%zu", place + 1, repeat + 1).text,
                            sweep->output, sweep->appends);
}

static void add_up(struct combination *combination, const struct measurement *measurement)
{
    struct stall_counts *sums = &combination->stalls;

    combination->acquisitions += measurement->result.counts[COUNTER_ACQUISITIONS];
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        sums->by_cause[cause] += measurement->stalls.by_cause[cause];
        sums->by_paper[cause] += measurement->stalls.by_paper[cause];
    }
    for (size_t i = 0; i < RECENT_TURNS; i++)
        sums->returns[i] += measurement->stalls.returns[i];
}

/* A sweep under way. */
struct sweeper {
    struct sweep *sweep;
    const struct host *host;
    struct writer writer;
    struct progress progress;
    uint64_t random;
    uint64_t phases; /* another source of random numbers, which differs in each boot */
    size_t *order;   /* of this round */
};

/* A run that broke is kept even if it was suspended, since no suspension breaks a lock. */
static bool measure_undisturbed(struct sweeper *sweeper, size_t index,
                                struct measurement *measurement, struct error *error)
{
    const struct sweep *sweep = sweeper->sweep;
    AUTO_FREE char *trace = trace_path(sweep, index);

    for (int try = 1;; try++) {
        bool ok = measure(&sweep->combinations[index].config, sweeper->host,
                          (struct run_outputs){.trace_path = trace}, sweep->interrupt_fd,
                          measurement, error);
        const struct result *result = &measurement->result;

        if (!ok || !result->was_suspended || result->status != STATUS_OK)
            return ok;
        if (try == TRIES_IF_SUSPENDED)
            return ok;
        progress_note(&sweeper->progress, "warning: a run was suspended, so it is repeated",
                      text_at(measurement->record, "command"));
        json_decref(measurement->record);
    }
}

/*
 * Under Bochs, runs that begin at the same point between two ticks can take much the same course.
 * Their spread would then be too small, and luck would pass for a difference.
 */
static void shift_phase(struct sweeper *sweeper)
{
    enum { LONGEST_TICK_US = 10000 };

    if (host_is_under_bochs(sweeper->host))
        usleep(random_below(&sweeper->phases, 2 * LONGEST_TICK_US));
}

static bool run_one(struct sweeper *sweeper, size_t index, struct error *error)
{
    struct sweep *sweep = sweeper->sweep;
    struct combination *combination = &sweep->combinations[index];
    struct measurement measurement;

    shift_phase(sweeper);

    bool measured = measure_undisturbed(sweeper, index, &measurement, error);
    json_auto_t *record = measurement.record;
    const char *detail = text_at(record, "detail");

    if (!measurement.has_run && !cpus_are_still_there(&combination->config.cpus, error))
        return false; /* that is no fault of the lock or of KVM, so it gets no record */
    json_put(record, "control_ns", json_measured(host_control_ns()));
    side_mark(sweep, combination, record);
    if (!writer_append(&sweeper->writer, record, error))
        return false;
    if (measurement.result.status != STATUS_INTERRUPTED)
        sweep_count_run(sweep, combination, record);
    add_up(combination, &measurement);
    if (*detail)
        progress_note(&sweeper->progress, detail, text_at(record, "command"));
    if (interrupt_seen(sweep->interrupt_fd))
        return FAIL(error, ERROR_BROKE, "interrupted");
    return measured || !measurement.has_run;
}

static void shuffle(struct sweeper *sweeper)
{
    for (size_t i = 0; i < sweeper->sweep->count; i++) {
        size_t other = random_below(&sweeper->random, (uint32_t)i + 1);

        sweeper->order[i] = sweeper->order[other];
        sweeper->order[other] = i;
    }
}

/* Each round runs every combination once. */
static bool run_repeats(struct sweeper *sweeper, struct error *error)
{
    const struct sweep *sweep = sweeper->sweep;

    for (uint64_t round = 0; round < sweep->repeat; round++) {
        shuffle(sweeper);
        for (size_t i = 0; i < sweep->count; i++) {
            const struct combination *combination = &sweep->combinations[sweeper->order[i]];

            if (combination->runs_done > round)
                continue;
            if (!run_one(sweeper, sweeper->order[i], error))
                return false;
            if (!sweep->side)
                progress_advance(&sweeper->progress, sweep_run_seconds(&combination->config));
        }
    }
    return true;
}

/* Each round runs those that have not settled. A run that would overspend the budget ends it. */
static bool run_until_settled(struct sweeper *sweeper, struct error *error)
{
    const struct sweep *sweep = sweeper->sweep;

    for (size_t wanted; (wanted = settle_count_wanted(sweep));) {
        shuffle(sweeper);
        for (size_t i = 0; i < sweep->count; i++) {
            const struct combination *combination = &sweep->combinations[sweeper->order[i]];
            double seconds_left =
                (double)sweep->budget_ns / (double)SECOND_NS - progress_seconds(&sweeper->progress);

            if (!settle_wants_run(sweep, combination))
                continue;
            if (sweep_run_seconds(&combination->config) > seconds_left)
                return true;
            progress_settling(&sweeper->progress, wanted, seconds_left);
            if (!run_one(sweeper, sweeper->order[i], error))
                return false;
        }
    }
    return true;
}

bool sweep_run(struct sweep *sweep, const struct host *host, struct error *error)
{
    AUTO_FREE size_t *order = allocate(sweep->count, sizeof *order);
    struct sweeper sweeper = {sweep, host, .random = sweep->combinations[0].config.seed,
                              .order = order,
                              .phases = hash_bytes(host->boot_id.text, strlen(host->boot_id.text))};

    if (!writer_open(&sweeper.writer, sweep->output, error))
        return false;
    if (sweep->side) /* or every boot would have the same order */
        sweeper.random = sweeper.phases;
    else
        sweeper.progress = progress_begin(sweep_runs_left(sweep), sweep_seconds_left(sweep));

    bool ok = run_repeats(&sweeper, error) && run_until_settled(&sweeper, error);

    progress_end(&sweeper.progress);
    writer_close(&sweeper.writer);
    return ok;
}

void sweep_free(struct sweep *sweep)
{
    free(sweep->combinations);
    summary_free(&sweep->summary);
}
