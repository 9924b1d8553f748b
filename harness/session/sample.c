/*
 * Reads a vCPU's counters. The vCPU's own thread takes full samples, usually in its signal handler.
 * Other threads can read a subset of the counters.
 */
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/session/internal.h"

#include <fcntl.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

int steal_open(void)
{
    return open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
}

/*
 * Steal time is the second field of schedstat, which is also KVM's source for it. A kernel that
 * does not collect scheduler statistics prints "0 0 0".
 */
double steal_read_ns(int fd)
{
    char text[96] = "";
    const char *at = pread(fd, text, sizeof text - 1, 0) > 0 ? strchr(text, ' ') : NULL;

    if (!at || !strcmp(text, "0 0 0\n"))
        return NAN;
    return leading_number(at + 1);
}

static double stat_in(const struct vcpu_thread *vcpu_thread, const struct sample *sample,
                      const char *name)
{
    const struct stat_field *field = stats_find(&vcpu_thread->session->vcpu_stats, name);

    return field && sample->has_stats ? (double)sample->stats[field->first] : NAN;
}

double vcpu_thread_stat(const struct vcpu_thread *vcpu_thread, const char *name)
{
    return stat_in(vcpu_thread, &vcpu_thread->samples[WINDOW_END], name) -
           stat_in(vcpu_thread, &vcpu_thread->samples[WINDOW_START], name);
}

static void sample_worker(const struct worker *worker, double *counts)
{
    for (enum counter_id id = 0; id < COUNTERS; id++)
        if (counters[id].source == FROM_GUEST)
            counts[id] = (double)worker->counts[id];
    for (size_t i = 0; i < LOCK_EVENTS; i++)
        counts[FIRST_EVENT + i] = (double)worker->cpu.events[i];
}

/*
 * Only the vCPU's own thread calls this, because a read from another CPU would interrupt the vCPU.
 */
static void sample_pause_exits(const struct vcpu_thread *vcpu_thread, double *counts)
{
    uint64_t pause_exits;

    if (vcpu_thread->pause_exits_fd >= 0 &&
        read(vcpu_thread->pause_exits_fd, &pause_exits, sizeof pause_exits) > 0)
        counts[COUNTER_PAUSE_EXITS] = (double)pause_exits;
}

static void sample_exits(const struct vcpu_thread *vcpu_thread, struct sample *sample)
{
    const struct session *session = vcpu_thread->session;
    const struct vcpu *vcpu = vcpu_thread->vcpu;
    double *counts = sample->counts;

    if (sample->stats)
        sample->has_stats = stats_sample(&session->vcpu_stats, vcpu->stats_fd, sample->stats);
    if (sample->vm_stats)
        sample->has_stats &= stats_sample(&session->vm_stats, vcpu->vm->stats_fd, sample->vm_stats);
    for (enum counter_id id = 0; id < COUNTERS; id++)
        if (counters[id].source == FROM_KVM)
            counts[id] = stat_in(vcpu_thread, sample, counters[id].statistic);
    counts[COUNTER_IO_EXITS] = (double)vcpu->exits.ports;
    counts[COUNTER_USERSPACE_EXITS] = (double)vcpu->exits.returns;

    /*
     * On the vmm wake path, the VMM handles halts and hypercalls, so use the VMM's counts in place
     * of KVM's. KVM sees such a hypercall only as port I/O.
     */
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

double vcpu_thread_pause_exits(const struct vcpu_thread *vcpu_thread)
{
    const struct stats_layout *layout = &vcpu_thread->session->vcpu_stats;
    AUTO_FREE uint64_t *stats =
        layout->fields ? allocate(layout->value_count, sizeof *stats) : NULL;
    struct sample now = {.stats = stats, .counts[COUNTER_PAUSE_EXITS] = NAN};

    sample_pause_exits(vcpu_thread, now.counts);
    sample_exits(vcpu_thread, &now);
    return pause_exits_in(now.counts);
}

void vcpu_thread_peek(const struct vcpu_thread *vcpu_thread, double counts[COUNTS])
{
    const struct stats_layout *layout = &vcpu_thread->session->vcpu_stats;
    AUTO_FREE uint64_t *stats =
        layout->fields ? allocate(layout->value_count, sizeof *stats) : NULL;
    struct sample now = {.stats = stats};

    for (size_t at = 0; at < COUNTS; at++)
        now.counts[at] = NAN;
    now.counts[COUNTER_STEAL_NS] = steal_read_ns(vcpu_thread->steal_fd);
    sample_worker(vcpu_thread->worker, now.counts);
    if (vcpu_thread->vcpu)
        sample_exits(vcpu_thread, &now);
    memcpy(counts, now.counts, sizeof now.counts);
}

void vcpu_thread_take_sample(struct vcpu_thread *vcpu_thread, struct sample *sample,
                             uint64_t late_ns)
{
    struct rusage usage;

    for (size_t at = 0; at < COUNTS; at++)
        sample->counts[at] = NAN;

    /*
     * The thread was runnable from the window boundary until now. That steal time belongs after the
     * boundary, so it is subtracted from the sample.
     */
    sample->counts[COUNTER_STEAL_NS] = steal_read_ns(vcpu_thread->steal_fd) - (double)late_ns;
    sample->counts[COUNTER_RUN_NS] = (double)clock_ns(CLOCK_THREAD_CPUTIME_ID);
    getrusage(RUSAGE_THREAD, &usage);
    sample->counts[COUNTER_PREEMPTIONS] = (double)usage.ru_nivcsw;

    /* Throttled time is counted for the whole VM, so only vCPU 0 reports it. */
    if (vcpu_thread->guest->throttled_fd >= 0)
        sample->counts[COUNTER_THROTTLED_NS] =
            vcpu_thread->id == 0 ? throttled_read_ns(vcpu_thread->guest->throttled_fd) : 0;
    sample_worker(vcpu_thread->worker, sample->counts);
    sample_pause_exits(vcpu_thread, sample->counts);
    if (vcpu_thread->vcpu)
        sample_exits(vcpu_thread, sample);
}
