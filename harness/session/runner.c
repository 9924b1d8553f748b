/*
 * The life of a vCPU's thread. Each has its own alarm for the opening of the window, its closing
 * and the end of the grace. A thread that was off its CPU at an edge has done nothing since, so the
 * sample that it takes late is still exact, and no starved supervisor can stretch the window.
 */
#include "harness/session/runner.h"

#include "harness/host/cpus.h"
#include "hypercalls/abi.h"

#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Both edges of a window that an abort came before, so that it has no length. */
#define NEVER_OPENED_NS 1

/* Stores the value unless another thread was first, and gives whichever stands. */
static uint64_t store_first(uint64_t *shared, uint64_t value)
{
    uint64_t first = __sync_val_compare_and_swap(shared, 0, value);

    return first ? first : value;
}

static void pass_edge(struct runner *runner, enum edge edge, uint64_t at_ns)
{
    struct session *session = runner->session;
    struct window *window = &runner->guest->arena.header->window;
    uint64_t open_ns = shared_load(&session->edge_ns[OPENING]);
    bool never_opened =
        edge == OPENING ? shared_load(&session->aborted) : open_ns == NEVER_OPENED_NS;
    uint64_t found_ns = later(at_ns, open_ns);
    uint64_t edge_ns =
        store_first(&session->edge_ns[edge], never_opened ? NEVER_OPENED_NS : found_ns);
    uint64_t edge_tsc = store_first(&session->edge_tsc[edge], now_tsc());
    uint64_t *guest_tsc = edge == OPENING ? &window->open_tsc : &window->close_tsc;

    store_first(&session->edge_raw_ns[edge],
                never_opened ? NEVER_OPENED_NS : clock_ns(CLOCK_MONOTONIC_RAW));
    shared_store(guest_tsc, edge_tsc + (uint64_t)runner->guest->tsc_offset);
    runner_take_sample(runner, &runner->samples[edge], at_ns > edge_ns ? at_ns - edge_ns : 0);
    runner->edges++;
}

static uint64_t next_alarm_ns(const struct runner *runner)
{
    const struct session *session = runner->session;

    if (runner->edges == OPENING)
        return session->open_at_ns;
    if (runner->edges == CLOSING)
        return session->edge_ns[OPENING] + session->plan.duration_ns;
    return session->edge_ns[CLOSING] + session->plan.grace_ns;
}

void runner_on_alarm(void *argument)
{
    struct runner *runner = argument;
    struct session *session = runner->session;
    bool aborted = shared_load(&session->aborted);
    uint64_t at_ns = now_ns();

    if (!aborted && !shared_load(&session->released))
        return;
    while (runner->edges <= CLOSING && (aborted || at_ns >= next_alarm_ns(runner)))
        pass_edge(runner, (enum edge)runner->edges, at_ns);
    if (runner->edges > CLOSING)
        shared_store(&runner->worker->stop, 1);
    if (!aborted && at_ns < next_alarm_ns(runner))
        thread_alarm_at(&runner->thread, next_alarm_ns(runner));
    else if (runner->vcpu)
        vcpu_stop(runner->vcpu);
    else
        native_stop(runner);
}

static void arrive(struct runner *runner)
{
    struct session *session = runner->session;

    if (!runner->has_arrived && shared_add(&session->arrived, 1) + 1 == session->runner_count)
        eventfd_write(session->event_fd, 1);
    runner->has_arrived = true;
}

void runner_start(struct runner *runner)
{
    struct session *session = runner->session;

    arrive(runner);
    while (!shared_load(&session->released))
        syscall(SYS_futex, &session->released, FUTEX_WAIT_PRIVATE, 0, NULL, NULL, 0);
    thread_alarm_now(&runner->thread);
}

/* The guest read its clock at some instant of this vcpu_run, which bounds the offset. */
static enum vcpu_event run_to_sync(struct runner *runner)
{
    const struct abi_vcpu *block =
        vm_pointer(&runner->guest->vm, vm_vcpu_address(runner->id), sizeof *block);
    uint64_t before_tsc = now_tsc();
    enum vcpu_event event = vcpu_run(runner->vcpu, &runner->fault);
    int64_t low = (int64_t)(block->sync_tsc - now_tsc());
    int64_t high = (int64_t)(block->sync_tsc - before_tsc);

    if (event == VCPU_SYNC) {
        runner->offset_low = low > runner->offset_low ? low : runner->offset_low;
        runner->offset_high = high < runner->offset_high ? high : runner->offset_high;
    }
    return event;
}

static enum runner_end run_guest(struct runner *runner)
{
    static const enum runner_end ends[] = {
        [VCPU_DONE] = RUNNER_DONE,           [VCPU_STOPPED] = RUNNER_STOPPED,
        [VCPU_EXCEPTION] = RUNNER_EXCEPTION, [VCPU_FAULT] = RUNNER_FAULT,
        [VCPU_REFUSED] = RUNNER_REFUSED,
    };
    const struct plan *plan = &runner->session->plan;
    enum vcpu_event event = run_to_sync(runner);

    for (int i = 0; runner->id == 0 && i < ABI_CLOCK_SYNCS && event == VCPU_SYNC; i++)
        event = run_to_sync(runner);
    if (event == VCPU_SYNC)
        runner_start(runner);
    while (event == VCPU_SYNC) {
        event = vcpu_run(runner->vcpu, &runner->fault);
        if (event == VCPU_SYNC && plan->on_sync)
            plan->on_sync(runner, runner->vcpu->sync_argument);
    }
    if (event == VCPU_STOPPED && !vcpu_read_rip(runner->vcpu, &runner->rip, &runner->fault))
        event = VCPU_FAULT;
    return ends[event];
}

cpu_set_t runner_cpus(const struct runner *runner)
{
    return runner->pcpu >= 0 ? cpus_just((size_t)runner->pcpu) : runner->session->plan.cpus;
}

/* taskset, chrt, a cpuset or CPU hot-plug can change these from outside. */
static void note_scheduling(struct runner *runner)
{
    cpu_set_t planned = runner_cpus(runner);
    cpu_set_t actual = cpus_allowed();

    runner->was_moved = !CPU_EQUAL(&planned, &actual);
    runner->policy = sched_getscheduler(0) & ~SCHED_RESET_ON_FORK;
}

void runner_main(void *argument)
{
    struct runner *runner = argument;
    struct session *session = runner->session;
    enum runner_end end = RUNNER_REFUSED;

    runner->steal_fd = steal_open();
    if (session->plan.counts_pause_exits && runner < session->runners + session->measured_count)
        runner->pause_fd = exits_open_pause_counter(&session->exits);
    if (thread_enable_alarm(&runner->thread, &runner->fault))
        end = runner->vcpu ? run_guest(runner) : native_run(runner);
    thread_disable_alarm(&runner->thread);

    /* One that ends before the window does takes its remaining samples now. */
    for (; runner->edges <= CLOSING; runner->edges++)
        runner_take_sample(runner, &runner->samples[runner->edges], 0);
    note_scheduling(runner);
    shared_store(&runner->end, end);

    bool ends_all = end >= RUNNER_REFUSED || (session->plan.ends_with_vcpu_0 && runner->id == 0);

    if (ends_all)
        shared_store(&session->aborted, 1);
    arrive(runner);

    bool is_last = shared_add(&session->finished, 1) + 1 == session->runner_count;

    if (is_last || ends_all)
        eventfd_write(session->event_fd, 1);
}
