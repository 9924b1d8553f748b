/* Computes a session's result from the samples that its vCPU threads took. */
#include "harness/session/internal.h"

#include <string.h>

/* If every vCPU thread ended before a window boundary, sets that boundary to the present time. */
static void set_missing_boundaries(struct session *session)
{
    uint64_t at_ns = now_ns();
    uint64_t at_tsc = now_tsc();

    for (enum window_boundary boundary = 0; boundary < WINDOW_BOUNDARIES; boundary++) {
        if (!session->boundary_ns[boundary]) {
            session->boundary_ns[boundary] = at_ns;
            session->boundary_tsc[boundary] = at_tsc;
        }
    }
}

/* Computes one vCPU's counts for the window. */
static void compute_vcpu_counts(struct vcpu_thread *vcpu_thread)
{
    const uint64_t *boundary_tsc = vcpu_thread->session->boundary_tsc;
    uint64_t offset = (uint64_t)vcpu_thread->guest->tsc_offset;
    struct window window = {boundary_tsc[WINDOW_START] + offset, boundary_tsc[WINDOW_END] + offset};
    struct worker *worker = vcpu_thread->worker;
    enum lock_queue queue = lock_named(vcpu_thread->guest->job->lock)->queue;
    bool counts_order = queue == QUEUE_TICKETS || queue == QUEUE_LINKED;
    double *counts = vcpu_thread->counts;

    /* Count each wait or operation that was still in progress as lasting until the window's end. */
    for (enum timed timed = 0; timed < TIMED_KINDS; timed++)
        if (worker->began_tsc[timed])
            worker_count_time(worker, timed, window, UINT64_MAX);
    for (size_t at = 0; at < COUNTS; at++)
        counts[at] = vcpu_thread->samples[WINDOW_END].counts[at] -
                     vcpu_thread->samples[WINDOW_START].counts[at];
    if (counts[COUNTER_STEAL_NS] < 0)
        counts[COUNTER_STEAL_NS] = 0;
    counts[COUNTER_OPS] = (double)worker->results.ops;
    counts[COUNTER_ACQUISITIONS] = (double)worker->results.acquisitions;
    counts[COUNTER_OUT_OF_ORDER] = counts_order ? (double)worker->results.out_of_order : NAN;
    counts[COUNTER_STOPPED] = vcpu_thread->end != VCPU_THREAD_DONE;
}

static void find_percentiles(struct session *session, enum timed timed)
{
    static const double shares[P100] = {0.5, 0.9, 0.99, 0.999, 0.9999};
    double *ns = session->result.times_ns[timed];
    struct histogram all = {0};
    double total = 0;
    double max_cycles = 0;

    for (uint32_t i = 0; i < session->measured_count; i++) {
        const struct worker_results *results = &session->vcpu_threads[i].worker->results;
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

/* Returns how long a vCPU was runnable. A vCPU that never halted was runnable all the time. */
static double runnable_ns(const struct vcpu_thread *vcpu_thread, double window_ns)
{
    double run_ns = vcpu_thread->counts[COUNTER_RUN_NS];

    if (!vcpu_thread->worker->counts[COUNTER_HALTS])
        return window_ns;
    return run_ns + fmax(0, vcpu_thread->counts[COUNTER_STEAL_NS]);
}

/*
 * Returns the time that pinned vCPUs lost to other work. The demand for a pCPU is taken to be the
 * longest time for which any one of its vCPUs was runnable, which is a lower bound.
 */
static double foreign_ns_if_pinned(const struct session *session, double window_ns)
{
    double wanted_ns[CPU_SETSIZE] = {0};
    double got_ns[CPU_SETSIZE] = {0};
    double foreign_ns = 0;

    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        wanted_ns[vcpu_thread->pcpu] =
            fmax(wanted_ns[vcpu_thread->pcpu], runnable_ns(vcpu_thread, window_ns));
        got_ns[vcpu_thread->pcpu] += vcpu_thread->counts[COUNTER_RUN_NS];
    }
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        foreign_ns += fmax(0, wanted_ns[cpu] - got_ns[cpu]);
    return foreign_ns;
}

/*
 * Returns the share of the pCPUs' time that went to other work while vCPUs were runnable. That time
 * is the vCPUs' demand minus what they got. For unpinned vCPUs, demand is taken to be their mean
 * runnable time, times the number of pCPUs that they can use. That is a lower bound, because it
 * assumes that their runnable times overlap fully.
 */
static double foreign_share(const struct session *session)
{
    double window_ns = session->result.seconds * (double)SECOND_NS;
    double pcpus = fmin(CPU_COUNT(&session->plan.cpus), session->vcpu_thread_count);
    double wanted_ns = 0;

    if (session->plan.pin != PIN_FREE)
        return foreign_ns_if_pinned(session, window_ns) / (pcpus * window_ns);
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        wanted_ns +=
            runnable_ns(&session->vcpu_threads[i], window_ns) * pcpus / session->vcpu_thread_count;
    return (wanted_ns - sum_of(session, COUNTER_RUN_NS)) / (pcpus * window_ns);
}

void session_add_up(struct session *session)
{
    struct result *result = &session->result;
    double squares = 0;

    set_missing_boundaries(session);
    memset(result->counts, 0, sizeof result->counts);
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        compute_vcpu_counts(vcpu_thread);
        for (size_t at = 0; at < COUNTS; at++)
            vcpu_thread->guest->counts[at] += vcpu_thread->counts[at];
        if (i >= session->measured_count)
            continue;
        for (size_t at = 0; at < COUNTS; at++)
            result->counts[at] += vcpu_thread->counts[at];
        squares += pow(vcpu_thread->counts[COUNTER_OPS], 2);
    }
    result->seconds =
        (double)(session->boundary_ns[WINDOW_END] - session->boundary_ns[WINDOW_START]) /
        (double)SECOND_NS;
    result->jain = pow(result->counts[COUNTER_OPS], 2) / (session->measured_count * squares);
    result->foreign_share = foreign_share(session);
    for (enum timed timed = 0; timed < TIMED_KINDS; timed++)
        find_percentiles(session, timed);
}
