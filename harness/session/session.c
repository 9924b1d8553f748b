/* Setting a session up, seeing it through, and taking it down. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "harness/session/runner.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { BOOT_LIMIT_MS = 120 * 1000, SPARE_DESCRIPTORS = 32 };

extern const uint8_t guest_image[];
extern const size_t guest_image_bytes;

/* A vCPU has two descriptors, a counter, and for a moment its schedstat. */
static bool reserve_descriptors(const struct session *session, struct error *error)
{
    rlim_t needed = (session->plan.native ? 1 : 4) * (rlim_t)session->runner_count +
                    2 * (session->plan.vms + (rlim_t)CPU_COUNT(&session->plan.cpus)) +
                    SPARE_DESCRIPTORS;
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_cur <= needed) {
        limit.rlim_cur = needed + 1;
        if (setrlimit(RLIMIT_NOFILE, &limit) < 0)
            return FAIL(error, ERROR_HOST,
                        "%u vCPUs need %lu open files and the hard limit is %lu; raise ulimit -Hn",
                        session->runner_count, limit.rlim_cur, limit.rlim_max);
    }
    /* Growing the table later, with threads running, would cost an RCU grace period each time. */
    close(fcntl(session->event_fd, F_DUPFD_CLOEXEC, (int)needed));
    return true;
}

static bool create_guest(const struct session *session, struct guest *guest, struct error *error)
{
    const struct plan *plan = &session->plan;
    struct vm_config config = plan->vm;
    void *data;

    config.image = guest_image;
    config.image_bytes = guest_image_bytes;
    config.data_bytes = arena_at(NULL, &plan->job).bytes;
    config.vcpus = plan->job.vcpus;
    if (plan->native) {
        size_t latch_bytes = config.vcpus * sizeof *guest->latches;

        data = mmap(NULL, config.data_bytes, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (data == MAP_FAILED)
            return FAIL(error, ERROR_HOST, "cannot map memory: %s", strerror(errno));
        madvise(data, config.data_bytes, MADV_NOHUGEPAGE);
        guest->latches = memset(must(aligned_alloc(CACHE_LINE, latch_bytes)), 0, latch_bytes);
    } else {
        if (!vm_create(&guest->vm, &session->host->kvm, &config, error))
            return false;
        data = vm_pointer(&guest->vm, guest->vm.data_address, config.data_bytes);
    }
    guest->arena = arena_at(data, &plan->job);
    arena_init(&guest->arena, &plan->job);
    return true;
}

static void prepare_runner(struct session *session, uint32_t index, const uint16_t *pcpus)
{
    const struct plan *plan = &session->plan;
    struct runner *runner = &session->runners[index];
    uint32_t pcpu_count = (uint32_t)CPU_COUNT(&plan->cpus);

    runner->session = session;
    runner->vm = index / plan->job.vcpus;
    runner->id = index % plan->job.vcpus;
    runner->guest = &session->guests[runner->vm];
    runner->vcpu = plan->native ? NULL : &runner->guest->vm.vcpus[runner->id];
    runner->worker = &runner->guest->arena.workers[runner->id];
    runner->thread =
        (struct thread){.body = runner_main, .on_alarm = runner_on_alarm, .argument = runner};
    runner->pcpu = runner->pause_fd = -1;
    runner->offset_low = INT64_MIN;
    runner->offset_high = INT64_MAX;
    if (plan->pin == PIN_BALANCED)
        runner->pcpu = pcpus[index % pcpu_count];
    else if (plan->pin == PIN_STACKED)
        runner->pcpu = pcpus[index * pcpu_count / session->runner_count];
    for (size_t edge = 0; edge < 2 && session->vcpu_stats.fields; edge++) {
        runner->samples[edge].stats = allocate(session->vcpu_stats.value_count, sizeof(uint64_t));
        if (runner->id == 0)
            runner->samples[edge].vm_stats =
                allocate(session->vm_stats.value_count, sizeof(uint64_t));
    }
}

static bool set_up(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;
    const struct vm *first = &session->guests[0].vm;
    uint16_t pcpus[CPU_SETSIZE];

    if (session->event_fd < 0)
        return FAIL(error, ERROR_HOST, "cannot create an eventfd: %s", strerror(errno));
    if (!reserve_descriptors(session, error))
        return false;
    for (; session->guests_created < plan->vms && !(interrupt_seen() && session->guests_created);
         session->guests_created++)
        if (!create_guest(session, &session->guests[session->guests_created], error))
            return FAIL_IN(error, "cannot create a VM");
    session->runner_count = session->guests_created * plan->job.vcpus;
    if (!plan->native && session->host->kvm.has_stats &&
        !(stats_describe(&session->vcpu_stats, first->vcpus[0].stats_fd, error) &&
          stats_describe(&session->vm_stats, first->stats_fd, error)))
        return false;
    cpus_in_order(&plan->cpus, pcpus);
    for (uint32_t i = 0; i < session->runner_count; i++)
        prepare_runner(session, i, pcpus);

    /* Threads inherit both feeds, so these come first. */
    if (plan->traces_exits)
        exits_begin(&session->exits, &plan->cpus, session->host->kvm.is_amd, session->edge_ns);
    if (plan->job.log_capacity)
        switches_begin(&session->switches, &plan->cpus);
    return true;
}

static bool start_thread(struct runner *runner, struct error *error)
{
    cpu_set_t cpus = runner->session->plan.cpus;

    if (runner->pcpu >= 0) {
        CPU_ZERO(&cpus);
        CPU_SET((size_t)runner->pcpu, &cpus);
    }
    return thread_start(&runner->thread, &cpus, error);
}

/*
 * Among hundreds of spinning threads, this one would wait seconds to act on Ctrl-C. From Linux
 * 6.12 a short time slice puts it first, with no more CPU time and no privilege. 0 is the default.
 */
static void request_slice(uint64_t slice_ns)
{
    struct {
        uint32_t size, policy;
        uint64_t flags;
        int32_t nice;
        uint32_t priority;
        uint64_t runtime_ns, deadline_ns, period_ns;
    } attributes;

    if (syscall(SYS_sched_getattr, 0, &attributes, sizeof attributes, 0) == 0 &&
        attributes.policy == SCHED_OTHER) {
        attributes.runtime_ns = slice_ns;
        syscall(SYS_sched_setattr, 0, &attributes, 0);
    }
}

/* Sleeps until a counter reaches the number of runners. False on a fault, Ctrl-C or the limit. */
static bool await(struct session *session, const uint32_t *counter, int limit_ms)
{
    const struct perf_feed *feeds[] = {&session->exits.feed, &session->switches.feed};
    AUTO_FREE struct pollfd *fds = allocate(2 + feeds[0]->count + feeds[1]->count, sizeof *fds);
    bool heeds_interrupt = !session->plan.ignores_interrupt;
    nfds_t count = 0;
    eventfd_t ignored;

    fds[count++] = (struct pollfd){session->event_fd, POLLIN, 0};
    fds[count++] = (struct pollfd){heeds_interrupt ? interrupt_fd() : -1, POLLIN, 0};
    for (size_t feed = 0; feed < COUNT_OF(feeds); feed++)
        for (size_t i = 0; i < feeds[feed]->count; i++)
            fds[count++] = (struct pollfd){feeds[feed]->rings[i].fd, POLLIN, 0};
    for (;;) {
        if (shared_load(&session->aborted) || (heeds_interrupt && interrupt_seen()))
            return false;
        if (shared_load(counter) == session->runner_count)
            return true;
        if (poll(fds, count, limit_ms) == 0)
            return false;
        eventfd_read(session->event_fd, &ignored);
        perf_drain(&session->exits.feed);
        perf_drain(&session->switches.feed);
    }
}

/* KVM was asked for an offset of 0, so that is the answer whenever the bounds allow it. */
static void align_clock(struct guest *guest, const struct runner *runners, uint32_t count)
{
    int64_t low = runners[0].offset_low, high = runners[0].offset_high;

    guest->tsc_offset = low <= 0 && high >= 0 ? 0 : low + (high - low) / 2;
    guest->tsc_error =
        (uint64_t)(high - guest->tsc_offset > guest->tsc_offset - low ? high - guest->tsc_offset
                                                                      : guest->tsc_offset - low);
    for (uint32_t id = 0; id < count; id++)
        guest->clocks_disagree |= runners[id].offset_low > high || runners[id].offset_high < low;
}

static void release_runners(struct session *session)
{
    session->open_at_ns = now_ns() + session->plan.warmup_ns;
    shared_store(&session->released, 1);
    syscall(SYS_futex, &session->released, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

static bool supervise(struct session *session, struct error *error)
{
    uint32_t started = 0, vcpus = session->plan.job.vcpus;

    while (started < session->runner_count && start_thread(&session->runners[started], error))
        started++;
    request_slice(100 * US_NS);

    bool all_started = started == session->runner_count;
    bool booted = all_started && await(session, &session->arrived, BOOT_LIMIT_MS);

    for (uint32_t vm = 0; booted && !session->plan.native && vm < session->guests_created; vm++)
        align_clock(&session->guests[vm], &session->runners[(size_t)vm * vcpus], vcpus);
    if (booted)
        release_runners(session);

    bool cut_short = !booted || !await(session, &session->finished, -1);
    bool faulted = shared_load(&session->aborted);

    if (cut_short) {
        shared_store(&session->aborted, 1);
        for (uint32_t i = 0; i < started; i++)
            thread_alarm_now(&session->runners[i].thread);
        release_runners(session);
    }
    for (uint32_t i = 0; i < started; i++)
        thread_join(&session->runners[i].thread);
    request_slice(0);
    if (!all_started)
        return false;
    if (!booted && !faulted && !interrupt_seen())
        return FAIL(error, ERROR_BROKE, "only %u of %u vCPUs came up", session->arrived, started);
    session_judge(session, cut_short && !faulted);
    return true;
}

struct session *session_run(const struct plan *plan, const struct host *host, struct error *error)
{
    struct session *session = allocate(1, sizeof *session);

    session->plan = *plan;
    session->host = host;
    session->runner_count = plan->vms * plan->job.vcpus;
    session->guests = allocate(plan->vms, sizeof *session->guests);
    session->runners = allocate(session->runner_count, sizeof *session->runners);
    session->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (set_up(session, error) && supervise(session, error)) {
        perf_end(&session->exits.feed);
        switches_end(&session->switches);
    } else {
        session_free(&session);
    }
    return session;
}

void session_free(struct session **pointer)
{
    struct session *session = *pointer;

    if (!session)
        return;
    perf_end(&session->exits.feed);
    switches_free(&session->switches);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];

        if (runner->session && runner->pause_fd >= 0)
            close(runner->pause_fd);
        for (size_t edge = 0; edge < 2; edge++) {
            free(runner->samples[edge].stats);
            free(runner->samples[edge].vm_stats);
        }
    }
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        struct guest *guest = &session->guests[vm];

        if (session->plan.native)
            munmap(guest->arena.header, guest->arena.bytes);
        else
            vm_destroy(&guest->vm);
        free(guest->latches);
    }
    stats_free(&session->vcpu_stats);
    stats_free(&session->vm_stats);
    close(session->event_fd);
    free(session->guests);
    free(session->runners);
    free(session);
    *pointer = NULL;
}
