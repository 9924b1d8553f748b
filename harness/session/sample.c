/* A vCPU's counters, as its own thread reads them in a signal handler, or as another thread can. */
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/session/runner.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

int steal_open(void)
{
    return open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
}

/* The second field of schedstat, which is also KVM's source for steal time. */
double steal_read_ns(int fd)
{
    char text[96] = "";
    const char *at = pread(fd, text, sizeof text - 1, 0) > 0 ? strchr(text, ' ') : NULL;

    if (!at || !strcmp(text, "0 0 0\n"))
        return NAN;
    return leading_number(at + 1);
}

static double stat_in(const struct runner *runner, const struct sample *sample, const char *name)
{
    const struct stat_field *field = stats_find(&runner->session->vcpu_stats, name);

    return field && sample->has_stats ? (double)sample->stats[field->first] : NAN;
}

double runner_stat(const struct runner *runner, const char *name)
{
    return stat_in(runner, &runner->samples[CLOSING], name) -
           stat_in(runner, &runner->samples[OPENING], name);
}

static void sample_worker(const struct worker *worker, double *counts)
{
    for (enum counter_id id = 0; id < COUNTERS; id++)
        if (counters[id].source == FROM_GUEST)
            counts[id] = (double)worker->counts[id];
    for (size_t i = 0; i < LOCK_EVENTS; i++)
        counts[FIRST_EVENT + i] = (double)worker->cpu.events[i];
}

/* From another CPU, this read would interrupt the vCPU. */
static void sample_pause_exits(const struct runner *runner, double *counts)
{
    uint64_t pause_exits;

    if (runner->pause_fd >= 0 && read(runner->pause_fd, &pause_exits, sizeof pause_exits) > 0)
        counts[COUNTER_PAUSE_EXITS] = (double)pause_exits;
}

static void sample_exits(const struct runner *runner, struct sample *sample)
{
    const struct session *session = runner->session;
    const struct vcpu *vcpu = runner->vcpu;
    double *counts = sample->counts;

    if (sample->stats)
        sample->has_stats = stats_sample(&session->vcpu_stats, vcpu->stats_fd, sample->stats);
    if (sample->vm_stats)
        sample->has_stats &= stats_sample(&session->vm_stats, vcpu->vm->stats_fd, sample->vm_stats);
    for (enum counter_id id = 0; id < COUNTERS; id++)
        if (counters[id].source == FROM_KVM)
            counts[id] = stat_in(runner, sample, counters[id].statistic);
    counts[COUNTER_IO_EXITS] = (double)vcpu->exits.ports;
    counts[COUNTER_USERSPACE_EXITS] = (double)vcpu->exits.returns;

    /* On the vmm path a hypercall is port I/O, which only the VMM can tell from any other. */
    if (!session->plan.vm.kvm_wake) {
        counts[COUNTER_HALT_EXITS] = (double)vcpu->exits.halts;
        counts[COUNTER_HYPERCALL_EXITS] = (double)vcpu->exits.hypercalls;
    }
}

double pause_exits_in(const double counts[COUNTS])
{
    if (!isnan(counts[COUNTER_PAUSE_EXITS]))
        return counts[COUNTER_PAUSE_EXITS];
    return counts[COUNTER_EXITS] - counts[COUNTER_IRQ_EXITS] - counts[COUNTER_IO_EXITS];
}

double runner_pause_exits(const struct runner *runner)
{
    const struct stats_layout *layout = &runner->session->vcpu_stats;
    AUTO_FREE uint64_t *stats =
        layout->fields ? allocate(layout->value_count, sizeof *stats) : NULL;
    struct sample now = {.stats = stats, .counts[COUNTER_PAUSE_EXITS] = NAN};

    sample_pause_exits(runner, now.counts);
    sample_exits(runner, &now);
    return pause_exits_in(now.counts);
}

void runner_peek(const struct runner *runner, double counts[COUNTS])
{
    const struct stats_layout *layout = &runner->session->vcpu_stats;
    AUTO_FREE uint64_t *stats =
        layout->fields ? allocate(layout->value_count, sizeof *stats) : NULL;
    struct sample now = {.stats = stats};

    for (size_t at = 0; at < COUNTS; at++)
        now.counts[at] = NAN;
    now.counts[COUNTER_STEAL_NS] = steal_read_ns(runner->steal_fd);
    sample_worker(runner->worker, now.counts);
    if (runner->vcpu)
        sample_exits(runner, &now);
    memcpy(counts, now.counts, sizeof now.counts);
}

void runner_take_sample(struct runner *runner, struct sample *sample, uint64_t late_ns)
{
    struct rusage usage;

    for (size_t at = 0; at < COUNTS; at++)
        sample->counts[at] = NAN;

    /* From the edge to the sample the thread was runnable, so that time moves across the edge. */
    sample->counts[COUNTER_STEAL_NS] = steal_read_ns(runner->steal_fd) - (double)late_ns;
    sample->counts[COUNTER_RUN_NS] = (double)clock_ns(CLOCK_THREAD_CPUTIME_ID);
    getrusage(RUSAGE_THREAD, &usage);
    sample->counts[COUNTER_PREEMPTIONS] = (double)usage.ru_nivcsw;
    if (runner->guest->throttled_fd >= 0)
        sample->counts[COUNTER_THROTTLED_NS] =
            runner->id == 0 ? throttled_read_ns(runner->guest->throttled_fd) : 0;
    sample_worker(runner->worker, sample->counts);
    sample_pause_exits(runner, sample->counts);
    if (runner->vcpu)
        sample_exits(runner, sample);
}
