/* How a session ended, and whether it is worth going on with. */
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/session/runner.h"

#include <inttypes.h>
#include <string.h>

enum { STATES_SHOWN = 16 };

/*
 * A thread is in state S for a moment whenever it looks whether to sleep, even just after a wake.
 * Reading its system call waits for that moment to pass.
 */
bool runner_is_asleep(const struct runner *runner)
{
    char text[128];

    read_text(text, sizeof text, "/proc/self/task/%d/stat", runner->thread.tid);
    if (!strstr(text, ") S "))
        return false;
    read_text(text, sizeof text, "/proc/self/task/%d/syscall", runner->thread.tid);
    return strcmp(text, "running") != 0;
}

uint64_t runner_cpu_ns(const struct runner *runner)
{
    struct timespec used = {0};
    clockid_t clock;

    if (pthread_getcpuclockid(runner->thread.handle, &clock) == 0)
        clock_gettime(clock, &used);
    return (uint64_t)used.tv_sec * SECOND_NS + (uint64_t)used.tv_nsec;
}

/* A halt that is idleness, or that a timer will end, needs nobody's kick. */
static bool needs_a_kick(const struct worker *worker)
{
    bool timer_will_wake =
        shared_load(&worker->timer_is_set) && shared_load(&worker->takes_interrupts);

    return !shared_load(&worker->is_idle) && !timer_will_wake;
}

/* 0 unless every unfinished vCPU waits for a kick. It changes when any of them wakes or ends. */
static uint64_t open_halts(const struct guest *guest)
{
    uint64_t sum = 0;

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct runner *runner = &guest->runners[id];
        uint64_t halt_tsc = shared_load(&runner->worker->halt_tsc);

        if (shared_load(&runner->end) == RUNNER_DONE)
            continue;
        if (!halt_tsc || !needs_a_kick(runner->worker))
            return 0;
        sum += halt_tsc;
    }
    return sum;
}

/* A vCPU with a kick on its way has not yet left its halt, but its thread is runnable. */
static bool all_are_asleep(const struct guest *guest)
{
    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        if (shared_load(&guest->runners[id].end) != RUNNER_DONE &&
            !runner_is_asleep(&guest->runners[id]))
            return false;
    return true;
}

bool session_is_deadlocked(struct session *session)
{
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        struct guest *guest = &session->guests[vm];
        uint64_t before = guest->halts_seen;

        guest->halts_seen = open_halts(guest);
        if (!before || guest->halts_seen != before)
            continue;
        if (all_are_asleep(guest) && open_halts(guest) == before)
            return true;
    }
    return false;
}

/* Nobody is left to send a kick if every vCPU that has not finished is waiting for one. */
static bool ended_in_deadlock(const struct guest *guest)
{
    bool any_halted = false;

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct runner *runner = &guest->runners[id];

        if (runner->end == RUNNER_DONE)
            continue;
        if (runner->end != RUNNER_HALTED || !needs_a_kick(runner->worker))
            return false;
        any_halted = true;
    }
    return any_halted;
}

static enum runner_end end_of_stopped(struct runner *runner)
{
    bool is_halted;

    if (!runner->vcpu)
        is_halted = latch_is_halted(&runner->guest->latches[runner->id]);
    else if (!vcpu_read_halted(runner->vcpu, &is_halted, &runner->fault))
        return RUNNER_FAULT;
    return is_halted ? RUNNER_HALTED : RUNNER_STOPPED;
}

void session_judge(struct session *session, enum status known)
{
    struct result *result = &session->result;
    bool faulted = false;

    result->status = known;
    for (uint32_t i = 0; i < session->runner_count; i++) {
        struct runner *runner = &session->runners[i];

        if (runner->end == RUNNER_STOPPED)
            runner->end = end_of_stopped(runner);
        faulted |= runner->end >= RUNNER_EXCEPTION;
        result->violations += runner->worker->violations;
    }
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        const struct guest *guest = &session->guests[vm];

        result->violations += arena_audit(&guest->arena, guest->job);
        if (ended_in_deadlock(guest))
            result->status = STATUS_DEADLOCK;
    }
    if (result->violations)
        result->status = STATUS_VIOLATION;
    if (faulted)
        result->status = STATUS_FAULT;
}

static void describe_runner(const struct runner *runner, FILE *out)
{
    const struct worker *worker = runner->worker;

    fprintf(out, "VM %u vCPU %u", runner->vm, runner->id);
    if (runner->end >= RUNNER_EXCEPTION) {
        fprintf(out, ": %s", runner->fault.text);
        return;
    }
    fputs(runner->end == RUNNER_HALTED ? " is halted" : " is running", out);
    if (runner->vcpu)
        fprintf(out, " at RIP %#" PRIx64, runner->rip);
    if (worker->in_tick)
        fputs(", in a tick's handler", out);
    if (worker->began_tsc[TIMED_WAIT])
        fprintf(out, ", waiting for lock %u", worker->wait_lock);
    if (worker->began_tsc[TIMED_SHOOTDOWN])
        fputs(", waiting for answers to its IPIs", out);
    fprintf(out, " (halts %" PRIu64 ", kicks %" PRIu64 ")", worker->counts[COUNTER_HALTS],
            worker->counts[COUNTER_KICKS]);
}

char *session_diagnosis(const struct session *session)
{
    enum status status = session->result.status;
    enum runner_end least_listed = status == STATUS_FAULT ? RUNNER_EXCEPTION : RUNNER_STOPPED;
    uint32_t listed = 0;
    size_t length;
    char *text;

    if (status == STATUS_VIOLATION)
        return formatted(
            "mutual exclusion was violated, or the invariant that %s: %" PRIu64 " checks failed",
            workload_named(session->plan.jobs[0].workload)->invariant, session->result.violations);

    FILE *out = or_exit(open_memstream(&text, &length));

    if (status == STATUS_DEADLOCK)
        fputs("deadlock, with work outstanding and no kick pending: ", out);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];

        if (runner->end < least_listed)
            continue;
        if (++listed > STATES_SHOWN)
            continue;
        fputs(listed > 1 ? "; " : "", out);
        describe_runner(runner, out);
    }
    if (listed > STATES_SHOWN)
        fprintf(out, "; and %u more", listed - STATES_SHOWN);
    fclose(out);
    if (listed)
        return text;
    free(text);
    return NULL;
}
