/* Builds the time series. The supervisor samples the vCPUs' counters each time a timer expires. */
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "harness/session/internal.h"

#include <errno.h>
#include <sys/timerfd.h>
#include <unistd.h>

const struct series_counter series_counters[SERIES_COUNTERS] = {
    {COUNTER_OPS, "ops"},
    {COUNTER_HALTS, "halts"},
    {COUNTER_KICKS, "kicks"},
    {COUNTER_YIELDS, "yields"},
    {COUNTER_STEAL_NS, "steal_ns"},
    {COUNTER_EXITS, "exits.total"},
    {COUNTER_HALT_EXITS, "exits.halt"},
    {COUNTER_HYPERCALL_EXITS, "exits.hypercall"},
    {COUNTER_IO_EXITS, "exits.io"},
    {COUNTER_IRQ_EXITS, "exits.irq"},
    {COUNTER_PAUSE_EXITS, "exits.pause"},
    {COUNTER_USERSPACE_EXITS, "exits.userspace"},
};

/*
 * Creates the timer, and moves the supervisor off the vCPUs' pCPUs if it may use any other CPU. On
 * one of those pCPUs, each sample would preempt a vCPU.
 */
bool series_begin(struct session *session, struct error *error)
{
    struct time_series *series = &session->series;
    cpu_set_t spare = cpus_allowed();
    cpu_set_t taken;

    if (!session->plan.interval_ns)
        return true;
    series->timer_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
    if (series->timer_fd < 0)
        return FAIL_CALL(error, "timerfd_create", errno);
    series->is_sampling = true;
    CPU_AND(&taken, &spare, &session->plan.cpus);
    CPU_XOR(&spare, &spare, &taken);
    series->has_own_cpu = CPU_COUNT(&spare) > 0;
    series->saved_affinity = cpus_move_to(series->has_own_cpu ? spare : taken);
    return true;
}

static struct timespec timespec_of(uint64_t ns)
{
    return (struct timespec){(time_t)(ns / SECOND_NS), (long)(ns % SECOND_NS)};
}

void series_start_timer(const struct session *session)
{
    uint64_t interval_ns = session->plan.interval_ns;
    struct itimerspec times = {.it_interval = timespec_of(interval_ns),
                               .it_value = timespec_of(session->planned_start_ns + interval_ns)};

    if (session->series.is_sampling)
        timerfd_settime(session->series.timer_fd, TFD_TIMER_ABSTIME, &times, NULL);
}

void series_end(struct session *session)
{
    if (!session->series.is_sampling)
        return;
    session->series.is_sampling = false;
    close(session->series.timer_fd);
    cpus_move_to(session->series.saved_affinity);
}

static const struct series_sample *sample_at(const struct session *session, size_t interval,
                                             size_t thread_index)
{
    return &session->series.samples[interval * session->measured_count + thread_index];
}

double series_growth(const struct session *session, size_t interval, size_t thread_index,
                     size_t counter)
{
    double before = interval ? sample_at(session, interval - 1, thread_index)->counts[counter] : 0;

    return sample_at(session, interval, thread_index)->counts[counter] - before;
}

/*
 * Returns a vCPU's counts since the start of the window. A thread that has not yet sampled the
 * start has done nothing in the window.
 */
static struct series_sample sample_vcpu(const struct vcpu_thread *vcpu_thread)
{
    const struct session *session = vcpu_thread->session;
    bool has_started =
        __atomic_load_n(&vcpu_thread->next_boundary, __ATOMIC_ACQUIRE) > WINDOW_START;
    struct series_sample sample;
    double now[COUNTS];

    vcpu_thread_peek(vcpu_thread, now);
    for (size_t i = 0; i < SERIES_COUNTERS; i++) {
        enum counter_id id = series_counters[i].id;
        double at_start = has_started ? vcpu_thread->samples[WINDOW_START].counts[id] : now[id];

        sample.counts[i] = now[id] - at_start;
        if (id == COUNTER_OPS)
            sample.counts[i] = (double)shared_load(&vcpu_thread->worker->results.ops);
        if (id == COUNTER_PAUSE_EXITS && vcpu_thread->pause_exits_fd >= 0)
            sample.counts[i] =
                (double)exits_pause_loop_count(&session->exits, (uint32_t)vcpu_thread->thread.tid);
        if (sample.counts[i] < 0)
            sample.counts[i] = 0;
    }
    return sample;
}

static void end_interval(struct session *session, double seconds)
{
    *APPEND(session->series.seconds, session->series.count) = seconds;
    if (session->plan.on_interval)
        session->plan.on_interval(session);
}

/*
 * A late sample makes its interval longer. The end of the window is not sampled here, but in
 * series_add_last_interval.
 */
void series_sample_if_due(struct session *session)
{
    struct time_series *series = &session->series;
    uint64_t expiries;

    if (!series->is_sampling || read(series->timer_fd, &expiries, sizeof expiries) < 0)
        return;

    /* The previous drain may have taken long, and the vCPUs have made more exits meanwhile. */
    exits_drain(&session->exits);

    uint64_t start_ns = shared_load(&session->boundary_ns[WINDOW_START]);
    uint64_t at_ns = now_ns();

    if (!start_ns || at_ns <= start_ns)
        return; /* the window has not started */
    if (at_ns - session->planned_start_ns >= session->plan.duration_ns)
        return; /* the window is due to end */
    if (shared_load(&session->boundary_ns[WINDOW_END]))
        return; /* the window has ended */
    for (uint32_t i = 0; i < session->measured_count; i++)
        *APPEND(series->samples, series->sample_count) = sample_vcpu(&session->vcpu_threads[i]);
    end_interval(session, (double)(at_ns - start_ns) / (double)SECOND_NS);
}

/*
 * A sample that was taken just as the window ended may include counts from after the end. So every
 * earlier sample is capped at the window's total.
 */
void series_add_last_interval(struct session *session)
{
    struct time_series *series = &session->series;

    if (!session->plan.interval_ns)
        return;
    for (uint32_t thread_index = 0; thread_index < session->measured_count; thread_index++) {
        struct series_sample total;

        for (size_t i = 0; i < SERIES_COUNTERS; i++) {
            total.counts[i] = session->vcpu_threads[thread_index].counts[series_counters[i].id];
            for (size_t at = thread_index; at < series->count * session->measured_count;
                 at += session->measured_count)
                series->samples[at].counts[i] =
                    fmin(series->samples[at].counts[i], total.counts[i]);
        }
        *APPEND(series->samples, series->sample_count) = total;
    }
    end_interval(session, session->result.seconds);
}
