/*
 * The code that a vCPU thread runs, from the boot to its end.
 *
 * Each thread has its own alarm, which is a timer signal. The alarm fires at the start of the
 * window, at the end of the window, and at the end of the grace period. A supervisor that is
 * starved of CPU time therefore cannot stretch the window.
 *
 * A thread that is off its CPU at a window boundary takes its sample late. The vCPU has not run in
 * between, so its own counts are still exact. Steal time is corrected for the delay. The VM-wide
 * counts, which vCPU 0 reads, are not.
 */
#include "harness/session/internal.h"

#include "harness/host/cpus.h"
#include "hypercalls/abi.h"

#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/*
 * If the session is aborted before the window starts, both boundaries get this time, so that the
 * window has no length. The value cannot be 0, which means that a boundary has not been passed.
 */
#define NEVER_STARTED_NS 1

/* Stores `value` unless another thread has already stored one. Returns the value now stored. */
static uint64_t store_first(uint64_t *shared, uint64_t value)
{
    uint64_t first = __sync_val_compare_and_swap(shared, 0, value);

    return first ? first : value;
}

/* Returns whether the session was aborted before the window could start. */
static bool window_never_started(const struct session *session, enum window_boundary boundary,
                                 uint64_t start_ns)
{
    if (boundary == WINDOW_START)
        return shared_load(&session->aborted);
    return start_ns == NEVER_STARTED_NS;
}

/*
 * Records the time of a window boundary, unless another thread already has. Then tells the guest
 * about the boundary, and takes this thread's sample.
 */
static void pass_boundary(struct vcpu_thread *vcpu_thread, enum window_boundary boundary,
                          uint64_t at_ns)
{
    struct session *session = vcpu_thread->session;
    struct window *window = &vcpu_thread->guest->arena.header->window;
    uint64_t start_ns = shared_load(&session->boundary_ns[WINDOW_START]);
    bool never_started = window_never_started(session, boundary, start_ns);
    uint64_t proposed_ns = never_started ? NEVER_STARTED_NS : later(at_ns, start_ns);
    uint64_t boundary_ns = store_first(&session->boundary_ns[boundary], proposed_ns);
    uint64_t boundary_tsc = store_first(&session->boundary_tsc[boundary], now_tsc());
    uint64_t *guest_tsc = boundary == WINDOW_START ? &window->open_tsc : &window->close_tsc;
    uint64_t late_ns = at_ns > boundary_ns ? at_ns - boundary_ns : 0;

    store_first(&session->boundary_raw_ns[boundary],
                never_started ? NEVER_STARTED_NS : clock_ns(CLOCK_MONOTONIC_RAW));
    shared_store(guest_tsc, boundary_tsc + (uint64_t)vcpu_thread->guest->tsc_offset);
    vcpu_thread_take_sample(vcpu_thread, &vcpu_thread->samples[boundary], late_ns);
    vcpu_thread->next_boundary++;
}

static uint64_t next_alarm_ns(const struct vcpu_thread *vcpu_thread)
{
    const struct session *session = vcpu_thread->session;

    if (vcpu_thread->next_boundary == WINDOW_START)
        return session->planned_start_ns;
    if (vcpu_thread->next_boundary == WINDOW_END)
        return session->boundary_ns[WINDOW_START] + session->plan.duration_ns;
    return session->boundary_ns[WINDOW_END] + session->plan.grace_ns;
}

/*
 * Passes each window boundary that is due. After the window, asks the guest code to finish. Then
 * sets the next alarm, or stops the vCPU if the grace period is over or the session was aborted.
 */
void vcpu_thread_on_alarm(void *argument)
{
    struct vcpu_thread *vcpu_thread = argument;
    struct session *session = vcpu_thread->session;
    bool aborted = shared_load(&session->aborted);
    uint64_t at_ns = now_ns();

    if (!aborted && !shared_load(&session->released))
        return;
    while (vcpu_thread->next_boundary <= WINDOW_END &&
           (aborted || at_ns >= next_alarm_ns(vcpu_thread)))
        pass_boundary(vcpu_thread, (enum window_boundary)vcpu_thread->next_boundary, at_ns);
    if (vcpu_thread->next_boundary > WINDOW_END)
        shared_store(&vcpu_thread->worker->stop, 1);
    if (!aborted && at_ns < next_alarm_ns(vcpu_thread))
        thread_alarm_at(&vcpu_thread->thread, next_alarm_ns(vcpu_thread));
    else if (vcpu_thread->vcpu)
        vcpu_stop(vcpu_thread->vcpu);
    else
        native_stop(vcpu_thread);
}

/* Counts the thread at the start barrier, once. The last thread to arrive wakes the supervisor. */
static void arrive_at_barrier(struct vcpu_thread *vcpu_thread)
{
    struct session *session = vcpu_thread->session;

    if (!vcpu_thread->has_arrived &&
        shared_add(&session->arrived_count, 1) + 1 == session->vcpu_thread_count)
        eventfd_write(session->event_fd, 1);
    vcpu_thread->has_arrived = true;
}

void vcpu_thread_await_start(struct vcpu_thread *vcpu_thread)
{
    struct session *session = vcpu_thread->session;

    arrive_at_barrier(vcpu_thread);
    while (!shared_load(&session->released))
        syscall(SYS_futex, &session->released, FUTEX_WAIT_PRIVATE, 0, NULL, NULL, 0);
    thread_alarm_now(&vcpu_thread->thread);
}

/*
 * Runs the vCPU until its next event, which during the boot is normally VCPU_SYNC. The guest reads
 * its TSC just before that exit. The host's TSC before and after vcpu_run therefore bounds the
 * offset between the two TSCs.
 */
static enum vcpu_event run_to_sync(struct vcpu_thread *vcpu_thread)
{
    const struct abi_vcpu *block =
        vm_pointer(&vcpu_thread->guest->vm, vm_vcpu_address(vcpu_thread->id), sizeof *block);
    uint64_t before_tsc = now_tsc();
    enum vcpu_event event = vcpu_run(vcpu_thread->vcpu, &vcpu_thread->fault);
    int64_t low = (int64_t)(block->sync_tsc - now_tsc());
    int64_t high = (int64_t)(block->sync_tsc - before_tsc);

    if (event != VCPU_SYNC)
        return event;
    if (low > vcpu_thread->tsc_offset_min)
        vcpu_thread->tsc_offset_min = low;
    if (high < vcpu_thread->tsc_offset_max)
        vcpu_thread->tsc_offset_max = high;
    return event;
}

static enum vcpu_thread_end run_guest(struct vcpu_thread *vcpu_thread)
{
    static const enum vcpu_thread_end ends[] = {
        [VCPU_DONE] = VCPU_THREAD_DONE,           [VCPU_STOPPED] = VCPU_THREAD_STOPPED,
        [VCPU_EXCEPTION] = VCPU_THREAD_EXCEPTION, [VCPU_FAULT] = VCPU_THREAD_FAULT,
        [VCPU_REFUSED] = VCPU_THREAD_REFUSED,
    };
    const struct plan *plan = &vcpu_thread->session->plan;
    enum vcpu_event event = run_to_sync(vcpu_thread);

    /* vCPU 0 makes extra exits, which narrow the bounds on the TSC offset. */
    for (int i = 0; vcpu_thread->id == 0 && i < ABI_CLOCK_SYNCS && event == VCPU_SYNC; i++)
        event = run_to_sync(vcpu_thread);
    if (event == VCPU_SYNC)
        vcpu_thread_await_start(vcpu_thread);
    while (event == VCPU_SYNC) {
        event = vcpu_run(vcpu_thread->vcpu, &vcpu_thread->fault);
        if (event == VCPU_SYNC && plan->on_sync)
            plan->on_sync(vcpu_thread, vcpu_thread->vcpu->sync_argument);
    }
    if (event == VCPU_STOPPED &&
        !vcpu_read_rip(vcpu_thread->vcpu, &vcpu_thread->rip, &vcpu_thread->fault))
        event = VCPU_FAULT;
    return ends[event];
}

cpu_set_t vcpu_thread_cpus(const struct vcpu_thread *vcpu_thread)
{
    return vcpu_thread->pcpu >= 0 ? cpus_just((size_t)vcpu_thread->pcpu)
                                  : vcpu_thread->session->plan.cpus;
}

/*
 * Records the thread's affinity and scheduling policy. taskset, chrt, a cpuset or CPU hotplug can
 * change them from outside the process.
 */
static void note_scheduling(struct vcpu_thread *vcpu_thread)
{
    cpu_set_t planned = vcpu_thread_cpus(vcpu_thread);
    cpu_set_t actual = cpus_allowed();

    vcpu_thread->was_moved = !CPU_EQUAL(&planned, &actual);
    vcpu_thread->policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
}

void vcpu_thread_main(void *argument)
{
    struct vcpu_thread *vcpu_thread = argument;
    struct session *session = vcpu_thread->session;
    enum vcpu_thread_end end = VCPU_THREAD_REFUSED;
    bool is_measured = vcpu_thread < session->vcpu_threads + session->measured_count;

    vcpu_thread->steal_fd = steal_open();
    if (session->plan.counts_pause_exits && is_measured)
        vcpu_thread->pause_exits_fd = exits_open_pause_counter(&session->exits);
    if (thread_enable_alarm(&vcpu_thread->thread, &vcpu_thread->fault))
        end = vcpu_thread->vcpu ? run_guest(vcpu_thread) : native_run(vcpu_thread);
    thread_disable_alarm(&vcpu_thread->thread);

    /* If the thread ends before the window's end, take its remaining samples now. */
    for (; vcpu_thread->next_boundary <= WINDOW_END; vcpu_thread->next_boundary++)
        vcpu_thread_take_sample(vcpu_thread, &vcpu_thread->samples[vcpu_thread->next_boundary], 0);
    note_scheduling(vcpu_thread);
    shared_store(&vcpu_thread->end, end);

    bool has_failed = end >= VCPU_THREAD_REFUSED;
    bool ends_all = has_failed || (session->plan.ends_with_vcpu_0 && vcpu_thread->id == 0);

    if (ends_all)
        shared_store(&session->aborted, 1);
    arrive_at_barrier(vcpu_thread);

    bool is_last = shared_add(&session->finished_count, 1) + 1 == session->vcpu_thread_count;

    if (is_last || ends_all)
        eventfd_write(session->event_fd, 1);
}
