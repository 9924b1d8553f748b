/*
 * The supervisor, which is the thread that called session_run. The supervisor starts the vCPU
 * threads together, waits for them, and ends a run that cannot continue.
 */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/host/cgroup.h"
#include "harness/host/cpus.h"
#include "harness/host/steal.h"
#include "harness/session/internal.h"

#include <limits.h>
#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The boot times out if no further vCPU reaches the start barrier for this long. */
enum { BOOT_TIMEOUT_MS = 3000, BOOT_TIMEOUT_MS_PER_VCPU = 10 };

/*
 * How often the supervisor checks for a deadlock. Each check takes a pCPU from a vCPU, so checks
 * are rare until some vCPU has halted.
 */
enum { CHECK_MS = 100, CHECK_WITHOUT_HALTS_MS = 1000 };

/*
 * Among hundreds of spinning threads, the supervisor would wait seconds to act on Ctrl-C. A short
 * time slice makes the scheduler pick the supervisor sooner, without giving it more CPU time.
 */
#define SUPERVISOR_SLICE_NS (100 * US_NS)

enum wait_result {
    WAIT_COMPLETE, /* every vCPU thread got to the awaited point */
    WAIT_TIMED_OUT,
    WAIT_ABORTED, /* the session was aborted, or the user pressed Ctrl-C */
};

/* The neighbour VMs' threads are started first, and then the measured VMs' threads. */
static struct vcpu_thread *thread_in_start_order(const struct session *session, uint32_t place)
{
    return &session->vcpu_threads[(session->measured_count + place) % session->vcpu_thread_count];
}

static void assign_pcpus(struct session *session)
{
    uint32_t pcpu_count = (uint32_t)CPU_COUNT(&session->plan.cpus);
    uint16_t pcpus[CPU_SETSIZE];

    cpus_in_order(&session->plan.cpus, pcpus);
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        if (session->plan.pin == PIN_BALANCED)
            session->vcpu_threads[i].pcpu = pcpus[i % pcpu_count];
        else if (session->plan.pin == PIN_STACKED)
            session->vcpu_threads[i].pcpu = pcpus[i * pcpu_count / session->vcpu_thread_count];
    }
}

/*
 * Tells each vCPU its NUMA node. An unpinned vCPU may run on several nodes, and is given the
 * highest-numbered one.
 */
static void assign_numa_nodes(struct session *session)
{
    cpu_set_t nodes = cpus_nodes(&session->plan.cpus);

    for (uint32_t node = 0; node < CPU_SETSIZE; node++) {
        if (!CPU_ISSET(node, &nodes))
            continue;

        cpu_set_t cpus = cpus_on_node(node);

        for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
            const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

            vcpu_thread->worker->cpu.node_count = node + 1;
            if (vcpu_thread->pcpu < 0 || CPU_ISSET((size_t)vcpu_thread->pcpu, &cpus))
                vcpu_thread->worker->cpu.node = node;
        }
    }
}

static bool start_thread(struct vcpu_thread *vcpu_thread, struct error *error)
{
    cpu_set_t cpus = vcpu_thread_cpus(vcpu_thread);

    vcpu_thread->thread = (struct thread){
        .body = vcpu_thread_main, .on_alarm = vcpu_thread_on_alarm, .argument = vcpu_thread};
    return thread_start(&vcpu_thread->thread, &cpus, error);
}

/*
 * Returns how many threads were started. The exit trace covers only threads that start after it
 * begins. The neighbour VMs' threads start before that, so their exits are left out.
 */
static uint32_t start_threads(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;
    bool records_stalls = plan->jobs[0].log_capacity > 0;

    assign_pcpus(session);
    assign_numa_nodes(session);
    session->exits.is_amd = session->host->kvm.is_amd;
    session->exits.keeps_pause_exits = records_stalls;
    session->exits.boundary_ns = session->boundary_raw_ns;

    /* The trace of context switches must begin first, so that the threads inherit it. */
    if (records_stalls)
        switches_begin(&session->switches, &plan->cpus);
    for (uint32_t started = 0; started < session->vcpu_thread_count; started++) {
        struct vcpu_thread *vcpu_thread = thread_in_start_order(session, started);

        if (vcpu_thread == session->vcpu_threads && plan->traces_exits)
            exits_begin(&session->exits, &plan->cpus);
        if (!start_thread(vcpu_thread, error))
            return started;
    }
    return session->vcpu_thread_count;
}

/*
 * Waits until `*counter` equals the number of vCPU threads, the session is aborted, the user
 * presses Ctrl-C, or `limit_ms` has passed. Meanwhile, drains perf's ring buffers and samples the
 * time series.
 */
static enum wait_result await(struct session *session, const uint32_t *counter, uint64_t limit_ms)
{
    const struct perf_feed *feeds[] = {&session->exits.exits, &session->exits.entries,
                                       &session->switches.feed};
    AUTO_FREE struct pollfd *fds =
        allocate(3 + COUNT_OF(feeds) * (size_t)CPU_COUNT(&session->plan.cpus), sizeof *fds);
    uint64_t until_ms = now_ns() / MS_NS + limit_ms;
    nfds_t count = 0;
    eventfd_t ignored;

    fds[count++] = (struct pollfd){session->event_fd, POLLIN, 0};
    fds[count++] = (struct pollfd){session->interrupt_fd, POLLIN, 0};
    if (session->series.is_sampling)
        fds[count++] = (struct pollfd){session->series.timer_fd, POLLIN, 0};
    for (size_t feed = 0; feed < COUNT_OF(feeds); feed++)
        for (size_t i = 0; i < feeds[feed]->ring_count; i++)
            fds[count++] = (struct pollfd){feeds[feed]->rings[i].fd, POLLIN, 0};
    for (;;) {
        uint64_t now_ms = now_ns() / MS_NS;

        if (shared_load(&session->aborted) || interrupt_seen(session->interrupt_fd))
            return WAIT_ABORTED;
        if (shared_load(counter) == session->vcpu_thread_count)
            return WAIT_COMPLETE;
        if (now_ms >= until_ms)
            return WAIT_TIMED_OUT;
        suspension_wait(&session->suspension, fds, count, until_ms - now_ms);
        eventfd_read(session->event_fd, &ignored);
        exits_drain(&session->exits);
        perf_drain(&session->switches.feed);
        series_sample_if_due(session);
    }
}

/*
 * Waits for every vCPU to reach the start barrier. Each wait counts as CHECK_MS towards the
 * timeout, however long it really took. So time in which this process is stopped or throttled adds
 * little to the count.
 */
static enum wait_result await_boot(struct session *session)
{
    uint32_t limit_ms = BOOT_TIMEOUT_MS + BOOT_TIMEOUT_MS_PER_VCPU * session->vcpu_thread_count;
    enum wait_result result = WAIT_TIMED_OUT;

    for (uint32_t ms_without_arrival = 0;
         result == WAIT_TIMED_OUT && ms_without_arrival < limit_ms;) {
        uint32_t arrived = shared_load(&session->arrived_count);

        result = await(session, &session->arrived_count, CHECK_MS);
        ms_without_arrival =
            shared_load(&session->arrived_count) == arrived ? ms_without_arrival + CHECK_MS : 0;
    }
    return result;
}

static bool any_vcpu_has_halted(const struct session *session)
{
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        if (shared_load(&session->vcpu_threads[i].worker->counts[COUNTER_HALTS]))
            return true;
    return false;
}

/* Waits for every vCPU thread to end. WAIT_TIMED_OUT means that a VM is deadlocked. */
static enum wait_result await_end(struct session *session)
{
    enum wait_result result = await(session, &session->finished_count, CHECK_MS);

    while (result == WAIT_TIMED_OUT && !session_is_deadlocked(session)) {
        uint64_t check_ms = any_vcpu_has_halted(session) ? CHECK_MS : CHECK_WITHOUT_HALTS_MS;

        result = await(session, &session->finished_count, check_ms);
    }
    return result;
}

/*
 * Estimates a guest's TSC offset from the bounds that vCPU 0 measured. KVM was asked for an offset
 * of 0, so the estimate is 0 if the bounds allow it. Otherwise the estimate is their midpoint.
 */
static void estimate_tsc_offset(struct guest *guest)
{
    int64_t low = guest->vcpu_threads[0].tsc_offset_min;
    int64_t high = guest->vcpu_threads[0].tsc_offset_max;
    int64_t offset = low <= 0 && high >= 0 ? 0 : low + (high - low) / 2;

    guest->tsc_offset = offset;
    guest->tsc_error = (uint64_t)(high - offset > offset - low ? high - offset : offset - low);
    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        if (guest->vcpu_threads[id].tsc_offset_min > high ||
            guest->vcpu_threads[id].tsc_offset_max < low)
            guest->clocks_disagree = true;
}

static void release_threads(struct session *session)
{
    session->planned_start_ns = now_ns() + session->plan.warmup_ns;
    shared_store(&session->released, 1);
    syscall(SYS_futex, &session->released, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

static void end_threads(struct session *session, uint32_t started)
{
    if (shared_load(&session->finished_count) < session->vcpu_thread_count) {
        shared_store(&session->aborted, 1);
        for (uint32_t i = 0; i < started; i++)
            thread_alarm_now(&thread_in_start_order(session, i)->thread);
        release_threads(session);
    }
    for (uint32_t i = 0; i < started; i++)
        thread_join(&thread_in_start_order(session, i)->thread);
}

/*
 * Releases the vCPU threads and waits for the run to end. Returns a provisional status, which
 * session_judge may replace.
 */
static enum status run_to_end(struct session *session)
{
    for (uint32_t vm = 0; vm < session->guests_created && !session->plan.native; vm++)
        estimate_tsc_offset(&session->guests[vm]);

    struct host_steal before = host_steal_so_far(&session->plan.cpus);

    session->suspension.has_happened = false; /* a suspension during the boot does no harm */
    release_threads(session);
    series_start_timer(session);

    enum wait_result result = await_end(session);
    struct host_steal after = host_steal_so_far(&session->plan.cpus);

    session->result.stolen_share = host_steal_share(before, after);
    if (result == WAIT_COMPLETE)
        return STATUS_OK;
    return result == WAIT_TIMED_OUT ? STATUS_DEADLOCK : STATUS_INTERRUPTED;
}

bool session_supervise(struct session *session, struct error *error)
{
    bool has_quota = !isnan(session->host->cpu_quota);
    uint64_t throttles = has_quota ? cgroup_read().throttles : 0;
    uint32_t count = session->vcpu_thread_count;

    if (!cpus_are_still_there(&session->plan.cpus, error))
        return false;

    uint32_t started = start_threads(session, error);

    scheduler_request_slice(SUPERVISOR_SLICE_NS);
    session->suspension = suspension_begin(session->host, &session->plan.cpus);

    enum wait_result boot = started == count ? await_boot(session) : WAIT_ABORTED;
    bool can_run = boot == WAIT_COMPLETE && session_enter_groups(session, error) &&
                   series_begin(session, error);
    enum status status = can_run ? run_to_end(session) : STATUS_INTERRUPTED;
    uint32_t arrived = shared_load(&session->arrived_count);

    series_end(session);
    suspension_end(&session->suspension);
    end_threads(session, started);
    scheduler_request_slice(0);
    if (started < count || (boot == WAIT_COMPLETE && !can_run))
        return false;
    if (boot == WAIT_TIMED_OUT) {
        error_set(error, ERROR_BROKE, "the guest did not boot: %u of %u vCPU(s) came up", arrived,
                  count);
        error->is_timeout = true;
        return false;
    }
    for (uint32_t i = 0; i < count; i++) {
        if (session->vcpu_threads[i].end == VCPU_THREAD_REFUSED) {
            *error = session->vcpu_threads[i].fault;
            return false;
        }
    }
    session->result.was_throttled = has_quota && cgroup_read().throttles > throttles;
    session->result.was_suspended = session->suspension.has_happened;
    session_judge(session, status);
    session_add_up(session);
    exits_end(&session->exits);
    series_add_last_interval(session);
    switches_end(&session->switches);
    return true;
}
