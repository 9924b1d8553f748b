/* Samples the vCPUs from the session's own thread, each time that a timer expires. */
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "harness/session/runner.h"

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

/* On one of the pCPUs, each sample would preempt a vCPU. */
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
    series->cpus_before = cpus_move_to(series->has_own_cpu ? spare : taken);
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
                               .it_value = timespec_of(session->open_at_ns + interval_ns)};

    if (session->series.is_sampling)
        timerfd_settime(session->series.timer_fd, TFD_TIMER_ABSTIME, &times, NULL);
}

void series_end(struct session *session)
{
    if (!session->series.is_sampling)
        return;
    session->series.is_sampling = false;
    close(session->series.timer_fd);
    cpus_move_to(session->series.cpus_before);
}

static const struct series_sample *sample_at(const struct session *session, size_t interval,
                                             size_t runner)
{
    return &session->series.samples[interval * session->measured_count + runner];
}

double series_growth(const struct session *session, size_t interval, size_t runner, size_t counter)
{
    double before = interval ? sample_at(session, interval - 1, runner)->counts[counter] : 0;

    return sample_at(session, interval, runner)->counts[counter] - before;
}

/* A runner that has not yet seen the window open has done nothing in it. */
static struct series_sample sample_runner(const struct runner *runner)
{
    const struct session *session = runner->session;
    bool has_opened = __atomic_load_n(&runner->edges, __ATOMIC_ACQUIRE) > OPENING;
    struct series_sample sample;
    double now[COUNTS];

    runner_peek(runner, now);
    for (size_t i = 0; i < SERIES_COUNTERS; i++) {
        enum counter_id id = series_counters[i].id;

        sample.counts[i] = now[id] - (has_opened ? runner->samples[OPENING].counts[id] : now[id]);
        if (id == COUNTER_OPS)
            sample.counts[i] = (double)shared_load(&runner->worker->results.ops);
        if (id == COUNTER_PAUSE_EXITS && runner->pause_fd >= 0)
            sample.counts[i] =
                (double)exits_for_pause(&session->exits, (uint32_t)runner->thread.tid);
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

/* A sample that comes late makes its interval longer. The window's own end is not sampled here. */
void series_sample_if_due(struct session *session)
{
    struct time_series *series = &session->series;
    uint64_t expiries;

    if (!series->is_sampling || read(series->timer_fd, &expiries, sizeof expiries) < 0)
        return;
    exits_drain(
        &session->exits); /* the last drain can have been long, and the vCPUs have gone on */

    uint64_t open_ns = shared_load(&session->edge_ns[OPENING]);
    uint64_t at_ns = now_ns();

    if (!open_ns || at_ns <= open_ns || at_ns - session->open_at_ns >= session->plan.duration_ns ||
        shared_load(&session->edge_ns[CLOSING]))
        return;
    for (uint32_t i = 0; i < session->measured_count; i++)
        *APPEND(series->samples, series->sample_count) = sample_runner(&session->runners[i]);
    end_interval(session, (double)(at_ns - open_ns) / (double)SECOND_NS);
}

/* A sample can have raced with the window's end, so none may be past the total. */
void series_close(struct session *session)
{
    struct time_series *series = &session->series;

    if (!session->plan.interval_ns)
        return;
    for (uint32_t runner = 0; runner < session->measured_count; runner++) {
        struct series_sample total;

        for (size_t i = 0; i < SERIES_COUNTERS; i++) {
            total.counts[i] = session->runners[runner].counts[series_counters[i].id];
            for (size_t at = runner; at < series->count * session->measured_count;
                 at += session->measured_count)
                series->samples[at].counts[i] =
                    fmin(series->samples[at].counts[i], total.counts[i]);
        }
        *APPEND(series->samples, series->sample_count) = total;
    }
    end_interval(session, session->result.seconds);
}
