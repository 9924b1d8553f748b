/* The session's own thread: it starts the runners together, and ends a run that cannot go on. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/host/cgroup.h"
#include "harness/host/cpus.h"
#include "harness/host/steal.h"
#include "harness/session/runner.h"

#include <limits.h>
#include <linux/futex.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The boot may take this long between one vCPU's arrival and the next. */
enum { BOOT_STEP_MS = 3000, BOOT_STEP_MS_PER_VCPU = 10 };

/* Each look for a deadlock takes a pCPU from a vCPU, so a run without halts gets few. */
enum { LOOK_MS = 100, LOOK_WITHOUT_HALTS_MS = 1000 };

/*
 * Among hundreds of spinning threads, this one would wait seconds to act on Ctrl-C. A short time
 * slice puts it first, with no more CPU time.
 */
#define SUPERVISOR_SLICE_NS (100 * US_NS)

enum arrival { ALL_THERE, NOT_YET, CUT_SHORT };

static struct runner *runner_in_order(const struct session *session, uint32_t place)
{
    return &session->runners[(session->measured_count + place) % session->runner_count];
}

static void pin_runners(struct session *session)
{
    uint32_t pcpu_count = (uint32_t)CPU_COUNT(&session->plan.cpus);
    uint16_t pcpus[CPU_SETSIZE];

    cpus_in_order(&session->plan.cpus, pcpus);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        if (session->plan.pin == PIN_BALANCED)
            session->runners[i].pcpu = pcpus[i % pcpu_count];
        else if (session->plan.pin == PIN_STACKED)
            session->runners[i].pcpu = pcpus[i * pcpu_count / session->runner_count];
    }
}

/* A vCPU that is not pinned may run on several nodes, and is given the last of them. */
static void tell_nodes(struct session *session)
{
    cpu_set_t nodes = cpus_nodes(&session->plan.cpus);

    for (uint32_t node = 0; node < CPU_SETSIZE; node++) {
        if (!CPU_ISSET(node, &nodes))
            continue;

        cpu_set_t cpus = cpus_on_node(node);

        for (uint32_t i = 0; i < session->runner_count; i++) {
            const struct runner *runner = &session->runners[i];

            runner->worker->cpu.node_count = node + 1;
            if (runner->pcpu < 0 || CPU_ISSET((size_t)runner->pcpu, &cpus))
                runner->worker->cpu.node = node;
        }
    }
}

static bool start_thread(struct runner *runner, struct error *error)
{
    cpu_set_t cpus = runner_cpus(runner);

    runner->thread =
        (struct thread){.body = runner_main, .on_alarm = runner_on_alarm, .argument = runner};
    return thread_start(&runner->thread, &cpus, error);
}

/* The trace of exits covers only later threads, so the neighbours' come first. Gives how many. */
static uint32_t start_threads(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;

    pin_runners(session);
    tell_nodes(session);
    session->exits.is_amd = session->host->kvm.is_amd;
    session->exits.keeps_pauses = plan->jobs[0].log_capacity;
    session->exits.edge_ns = session->edge_raw_ns;
    if (plan->jobs[0].log_capacity) /* before the threads, which inherit it */
        switches_begin(&session->switches, &plan->cpus);
    for (uint32_t started = 0; started < session->runner_count; started++) {
        struct runner *runner = runner_in_order(session, started);

        if (runner == session->runners && plan->traces_exits)
            exits_begin(&session->exits, &plan->cpus);
        if (!start_thread(runner, error))
            return started;
    }
    return session->runner_count;
}

/* Sleeps until a counter reaches the number of runners, a fault, Ctrl-C or the limit. */
static enum arrival await(struct session *session, const uint32_t *counter, uint64_t limit_ms)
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
        for (size_t i = 0; i < feeds[feed]->count; i++)
            fds[count++] = (struct pollfd){feeds[feed]->rings[i].fd, POLLIN, 0};
    for (;;) {
        uint64_t now_ms = now_ns() / MS_NS;

        if (shared_load(&session->aborted) || interrupt_seen(session->interrupt_fd))
            return CUT_SHORT;
        if (shared_load(counter) == session->runner_count)
            return ALL_THERE;
        if (now_ms >= until_ms)
            return NOT_YET;
        suspension_wait(&session->suspension, fds, count, until_ms - now_ms);
        eventfd_read(session->event_fd, &ignored);
        exits_drain(&session->exits);
        perf_drain(&session->switches.feed);
        series_sample_if_due(session);
    }
}

/* Waiting in steps means that a process that was stopped, or throttled, is not blamed for it. */
static enum arrival await_boot(struct session *session)
{
    uint32_t limit_ms = BOOT_STEP_MS + BOOT_STEP_MS_PER_VCPU * session->runner_count;
    enum arrival arrival = NOT_YET;

    for (uint32_t idle_ms = 0; arrival == NOT_YET && idle_ms < limit_ms;) {
        uint32_t arrived = shared_load(&session->arrived);

        arrival = await(session, &session->arrived, LOOK_MS);
        idle_ms = shared_load(&session->arrived) == arrived ? idle_ms + LOOK_MS : 0;
    }
    return arrival;
}

static bool anyone_has_halted(const struct session *session)
{
    for (uint32_t i = 0; i < session->runner_count; i++)
        if (shared_load(&session->runners[i].worker->counts[COUNTER_HALTS]))
            return true;
    return false;
}

/* NOT_YET is a deadlock. */
static enum arrival await_end(struct session *session)
{
    enum arrival arrival = await(session, &session->finished, LOOK_MS);

    while (arrival == NOT_YET && !session_is_deadlocked(session)) {
        uint64_t look_ms = anyone_has_halted(session) ? LOOK_MS : LOOK_WITHOUT_HALTS_MS;

        arrival = await(session, &session->finished, look_ms);
    }
    return arrival;
}

/* KVM was asked for an offset of 0, so that is the answer whenever the bounds allow it. */
static void align_clock(struct guest *guest)
{
    int64_t low = guest->runners[0].offset_low;
    int64_t high = guest->runners[0].offset_high;
    int64_t offset = low <= 0 && high >= 0 ? 0 : low + (high - low) / 2;

    guest->tsc_offset = offset;
    guest->tsc_error = (uint64_t)(high - offset > offset - low ? high - offset : offset - low);
    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        if (guest->runners[id].offset_low > high || guest->runners[id].offset_high < low)
            guest->clocks_disagree = true;
}

static void release_runners(struct session *session)
{
    session->open_at_ns = now_ns() + session->plan.warmup_ns;
    shared_store(&session->released, 1);
    syscall(SYS_futex, &session->released, FUTEX_WAKE_PRIVATE, INT_MAX, NULL, NULL, 0);
}

static void end_threads(struct session *session, uint32_t started)
{
    if (shared_load(&session->finished) < session->runner_count) {
        shared_store(&session->aborted, 1);
        for (uint32_t i = 0; i < started; i++)
            thread_alarm_now(&runner_in_order(session, i)->thread);
        release_runners(session);
    }
    for (uint32_t i = 0; i < started; i++)
        thread_join(&runner_in_order(session, i)->thread);
}

/* Gives the status as far as this thread can tell. */
static enum status run_to_end(struct session *session)
{
    for (uint32_t vm = 0; vm < session->guests_created && !session->plan.native; vm++)
        align_clock(&session->guests[vm]);

    struct host_steal before = host_steal_so_far(&session->plan.cpus);

    session->suspension.has_happened = false; /* the boot is not timed */
    release_runners(session);
    series_start_timer(session);

    enum arrival arrival = await_end(session);
    struct host_steal after = host_steal_so_far(&session->plan.cpus);

    session->result.stolen_share = host_steal_share(before, after);
    if (arrival == ALL_THERE)
        return STATUS_OK;
    return arrival == NOT_YET ? STATUS_DEADLOCK : STATUS_INTERRUPTED;
}

bool session_supervise(struct session *session, struct error *error)
{
    bool has_quota = !isnan(session->host->cpu_quota);
    uint64_t throttles = has_quota ? cgroup_read().throttles : 0;
    uint32_t count = session->runner_count;

    if (!cpus_are_still_there(&session->plan.cpus, error))
        return false;

    uint32_t started = start_threads(session, error);

    scheduler_request_slice(SUPERVISOR_SLICE_NS);
    session->suspension = suspension_begin(session->host, &session->plan.cpus);

    enum arrival boot = started == count ? await_boot(session) : CUT_SHORT;
    bool can_run =
        boot == ALL_THERE && session_enter_groups(session, error) && series_begin(session, error);
    enum status status = can_run ? run_to_end(session) : STATUS_INTERRUPTED;
    uint32_t arrived = shared_load(&session->arrived);

    series_end(session);
    suspension_end(&session->suspension);
    end_threads(session, started);
    scheduler_request_slice(0);
    if (started < count || (boot == ALL_THERE && !can_run))
        return false;
    if (boot == NOT_YET) {
        error_set(error, ERROR_BROKE, "the guest did not boot: %u of %u vCPU(s) came up", arrived,
                  count);
        error->is_timeout = true;
        return false;
    }
    for (uint32_t i = 0; i < count; i++) {
        if (session->runners[i].end == RUNNER_REFUSED) {
            *error = session->runners[i].fault;
            return false;
        }
    }
    session->result.was_throttled = has_quota && cgroup_read().throttles > throttles;
    session->result.was_suspended = session->suspension.has_happened;
    session_judge(session, status);
    session_add_up(session);
    exits_end(&session->exits);
    series_close(session);
    switches_end(&session->switches);
    return true;
}
