/* Adds the runners' samples up into a result. */
#include "harness/session/runner.h"

#include <string.h>

/* If every runner ended before an edge, the edge is now. */
static void close_window(struct session *session)
{
    uint64_t at_ns = now_ns();
    uint64_t at_tsc = now_tsc();

    for (enum edge edge = 0; edge < EDGES; edge++) {
        if (!session->edge_ns[edge]) {
            session->edge_ns[edge] = at_ns;
            session->edge_tsc[edge] = at_tsc;
        }
    }
}

static void count_runner(struct runner *runner)
{
    const uint64_t *edge_tsc = runner->session->edge_tsc;
    uint64_t offset = (uint64_t)runner->guest->tsc_offset;
    struct window window = {edge_tsc[OPENING] + offset, edge_tsc[CLOSING] + offset};
    struct worker *worker = runner->worker;
    enum lock_queue queue = lock_named(runner->guest->job->lock)->queue;
    bool counts_order = queue == QUEUE_TICKETS || queue == QUEUE_LINKED;
    double *counts = runner->counts;

    for (enum timed timed = 0; timed < TIMED_KINDS; timed++)
        if (worker->began_tsc[timed])
            worker_count_time(worker, timed, window, UINT64_MAX);
    for (size_t at = 0; at < COUNTS; at++)
        counts[at] = runner->samples[CLOSING].counts[at] - runner->samples[OPENING].counts[at];
    if (counts[COUNTER_STEAL_NS] < 0)
        counts[COUNTER_STEAL_NS] = 0;
    counts[COUNTER_OPS] = (double)worker->results.ops;
    counts[COUNTER_ACQUISITIONS] = (double)worker->results.acquisitions;
    counts[COUNTER_OUT_OF_ORDER] = counts_order ? (double)worker->results.out_of_order : NAN;
    counts[COUNTER_STOPPED] = runner->end != RUNNER_DONE;
}

static void find_percentiles(struct session *session, enum timed timed)
{
    static const double shares[P100] = {0.5, 0.9, 0.99, 0.999, 0.9999};
    double *ns = session->result.times_ns[timed];
    struct histogram all = {0};
    double total = 0;
    double max_cycles = 0;

    for (uint32_t i = 0; i < session->measured_count; i++) {
        const struct worker_results *results = &session->runners[i].worker->results;
        uint32_t last = histogram_bucket(results->max_cycles[timed]);

        for (uint32_t bucket = 0; bucket <= last; bucket++) {
            all.counts[bucket] += results->times[timed].counts[bucket];
            total += (double)results->times[timed].counts[bucket];
        }
        if ((double)results->max_cycles[timed] > max_cycles) {
            max_cycles = (double)results->max_cycles[timed];
            session->result.max_is_cut[timed] = results->max_is_cut[timed];
        }
    }

    double cycle_ns = total > 0 ? 1 / session->host->tsc_per_ns : NAN;
    double up_to_bucket = (double)all.counts[0];
    uint32_t bucket = 0;

    for (enum percentile rank = 0; rank < P100; rank++) {
        while (bucket + 1 < HISTOGRAM_BUCKETS && up_to_bucket < shares[rank] * total)
            up_to_bucket += (double)all.counts[++bucket];
        ns[rank] = fmin((double)histogram_middle(bucket), max_cycles) * cycle_ns;
    }
    ns[P100] = max_cycles * cycle_ns;
}

static double sum_of(const struct session *session, enum counter_id id)
{
    double sum = 0;

    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        sum += session->guests[vm].counts[id];
    return sum;
}

static double runnable_ns(const struct runner *runner, double window_ns)
{
    double run_ns = runner->counts[COUNTER_RUN_NS];

    if (!runner->worker->counts[COUNTER_HALTS])
        return window_ns;
    return run_ns + fmax(0, runner->counts[COUNTER_STEAL_NS]);
}

/* A pCPU was wanted for at least as long as any one of its vCPUs was runnable. */
static double foreign_ns_if_pinned(const struct session *session, double window_ns)
{
    double wanted_ns[CPU_SETSIZE] = {0};
    double got_ns[CPU_SETSIZE] = {0};
    double foreign_ns = 0;

    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];

        wanted_ns[runner->pcpu] = fmax(wanted_ns[runner->pcpu], runnable_ns(runner, window_ns));
        got_ns[runner->pcpu] += runner->counts[COUNTER_RUN_NS];
    }
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        foreign_ns += fmax(0, wanted_ns[cpu] - got_ns[cpu]);
    return foreign_ns;
}

/*
 * Of the pCPUs' time that the vCPUs wanted, what they did not get went to other work. Unpinned
 * vCPUs want the least if they are all runnable at the same times, so that is assumed.
 */
static double foreign_share(const struct session *session)
{
    double window_ns = session->result.seconds * (double)SECOND_NS;
    double pcpus = fmin(CPU_COUNT(&session->plan.cpus), session->runner_count);
    double wanted_ns = 0;

    if (session->plan.pin != PIN_FREE)
        return foreign_ns_if_pinned(session, window_ns) / (pcpus * window_ns);
    for (uint32_t i = 0; i < session->runner_count; i++)
        wanted_ns += runnable_ns(&session->runners[i], window_ns) * pcpus / session->runner_count;
    return (wanted_ns - sum_of(session, COUNTER_RUN_NS)) / (pcpus * window_ns);
}

void session_add_up(struct session *session)
{
    struct result *result = &session->result;
    double squares = 0;

    close_window(session);
    memset(result->counts, 0, sizeof result->counts);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        struct runner *runner = &session->runners[i];

        count_runner(runner);
        for (size_t at = 0; at < COUNTS; at++)
            runner->guest->counts[at] += runner->counts[at];
        if (i >= session->measured_count)
            continue;
        for (size_t at = 0; at < COUNTS; at++)
            result->counts[at] += runner->counts[at];
        squares += pow(runner->counts[COUNTER_OPS], 2);
    }
    result->seconds =
        (double)(session->edge_ns[CLOSING] - session->edge_ns[OPENING]) / (double)SECOND_NS;
    result->jain = pow(result->counts[COUNTER_OPS], 2) / (session->measured_count * squares);
    result->foreign_share = foreign_share(session);
    for (enum timed timed = 0; timed < TIMED_KINDS; timed++)
        find_percentiles(session, timed);
}
