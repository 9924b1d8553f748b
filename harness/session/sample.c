/* A vCPU's counters, as its own thread reads them in a signal handler, and what they add up to. */
#include "harness/session/runner.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* The second field of schedstat: time spent runnable, which is also KVM's source for steal time. */
static bool read_steal(uint64_t *steal_ns)
{
    char text[96] = "";
    int fd = open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        return false;

    const char *at = read(fd, text, sizeof text - 1) > 0 ? strchr(text, ' ') : NULL;

    close(fd);
    if (!at || !strcmp(text, "0 0 0\n"))
        return false;
    for (*steal_ns = 0, at++; *at >= '0' && *at <= '9'; at++)
        *steal_ns = *steal_ns * 10 + (uint64_t)(*at - '0');
    return true;
}

void runner_take_sample(struct runner *runner, struct sample *sample)
{
    const struct session *session = runner->session;
    struct rusage usage;

    sample->has_steal = read_steal(&sample->steal_ns);
    sample->run_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    getrusage(RUSAGE_THREAD, &usage);
    sample->preemptions = (uint64_t)usage.ru_nivcsw;
    sample->counters = runner->worker->counters;
    memcpy(sample->events, runner->worker->cpu.events, sizeof sample->events);
    if (!runner->vcpu)
        return;
    sample->exits = runner->vcpu->exits;
    sample->has_pause_exits =
        runner->pause_fd >= 0 && read(runner->pause_fd, &sample->pause_exits, sizeof(uint64_t)) > 0;
    sample->has_stats =
        sample->stats &&
        stats_sample(&session->vcpu_stats, runner->vcpu->stats_fd, sample->stats) &&
        (!sample->vm_stats ||
         stats_sample(&session->vm_stats, runner->guest->vm.stats_fd, sample->vm_stats));
}

double runner_stat(const struct runner *runner, const char *name)
{
    const struct stat_field *field = stats_find(&runner->session->vcpu_stats, name);

    if (!field || !runner->samples[0].has_stats || !runner->samples[1].has_stats)
        return NAN;
    return (double)RUNNER_DELTA(runner, stats[field->first]);
}

/* Between an edge and its sample the thread was runnable, so that time moves across the edge. */
double runner_steal_ns(const struct runner *runner)
{
    if (!runner->samples[0].has_steal || !runner->samples[1].has_steal)
        return NAN;
    return fmax(0,
                (double)(int64_t)(RUNNER_DELTA(runner, steal_ns) - RUNNER_DELTA(runner, late_ns)));
}
