/* Detects a deadlock during a run, decides the session's final status, and describes a failure. */
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/session/internal.h"

#include <inttypes.h>
#include <string.h>

enum { MAX_VCPUS_DESCRIBED = 16 };

/*
 * State S in /proc/self/task/TID/stat does not prove that a thread is asleep. A thread sets that
 * state before it checks its wake-up condition, even just after a wake-up. The file `syscall` in
 * the same folder says "running" unless the thread has really blocked.
 */
bool vcpu_thread_is_asleep(const struct vcpu_thread *vcpu_thread)
{
    char text[128];

    read_text(text, sizeof text, "/proc/self/task/%d/stat", vcpu_thread->thread.tid);
    if (!strstr(text, ") S "))
        return false;
    read_text(text, sizeof text, "/proc/self/task/%d/syscall", vcpu_thread->thread.tid);
    return strcmp(text, "running") != 0;
}

uint64_t vcpu_thread_cpu_ns(const struct vcpu_thread *vcpu_thread)
{
    struct timespec used = {0};
    clockid_t clock;

    if (pthread_getcpuclockid(vcpu_thread->thread.handle, &clock) == 0)
        clock_gettime(clock, &used);
    return (uint64_t)used.tv_sec * SECOND_NS + (uint64_t)used.tv_nsec;
}

/*
 * Returns whether only a kick can end a vCPU's halt. An idle vCPU needs no kick, and neither does a
 * vCPU that its timer will wake.
 */
static bool needs_a_kick(const struct worker *worker)
{
    bool timer_will_wake =
        shared_load(&worker->timer_is_set) && shared_load(&worker->takes_interrupts);

    return !shared_load(&worker->is_idle) && !timer_will_wake;
}

/*
 * Returns 0 unless every unfinished vCPU is halted and waiting for a kick. Otherwise returns the
 * sum of the times at which the halts began. That sum changes when any of the vCPUs wakes or ends.
 */
static uint64_t halt_signature(const struct guest *guest)
{
    uint64_t sum = 0;

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct vcpu_thread *vcpu_thread = &guest->vcpu_threads[id];
        uint64_t halt_tsc = shared_load(&vcpu_thread->worker->halt_tsc);

        if (shared_load(&vcpu_thread->end) == VCPU_THREAD_DONE)
            continue;
        if (!halt_tsc || !needs_a_kick(vcpu_thread->worker))
            return 0;
        sum += halt_tsc;
    }
    return sum;
}

/* A vCPU with a pending kick still looks halted in guest memory, but its thread is runnable. */
static bool all_are_asleep(const struct guest *guest)
{
    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        if (shared_load(&guest->vcpu_threads[id].end) != VCPU_THREAD_DONE &&
            !vcpu_thread_is_asleep(&guest->vcpu_threads[id]))
            return false;
    return true;
}

bool session_is_deadlocked(struct session *session)
{
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        struct guest *guest = &session->guests[vm];
        uint64_t before = guest->last_halt_signature;

        guest->last_halt_signature = halt_signature(guest);
        if (!before || guest->last_halt_signature != before)
            continue;
        if (all_are_asleep(guest) && halt_signature(guest) == before)
            return true;
    }
    return false;
}

/*
 * A VM is deadlocked if every unfinished vCPU waits for a kick, because none is left to send one.
 */
static bool ended_in_deadlock(const struct guest *guest)
{
    bool any_halted = false;

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        const struct vcpu_thread *vcpu_thread = &guest->vcpu_threads[id];

        if (vcpu_thread->end == VCPU_THREAD_DONE)
            continue;
        if (vcpu_thread->end != VCPU_THREAD_HALTED || !needs_a_kick(vcpu_thread->worker))
            return false;
        any_halted = true;
    }
    return any_halted;
}

/* Finds out whether a vCPU that the host stopped was halted at the time. */
static enum vcpu_thread_end classify_stopped_vcpu(struct vcpu_thread *vcpu_thread)
{
    bool is_halted;

    if (!vcpu_thread->vcpu)
        is_halted = latch_is_halted(&vcpu_thread->guest->latches[vcpu_thread->id]);
    else if (!vcpu_read_halted(vcpu_thread->vcpu, &is_halted, &vcpu_thread->fault))
        return VCPU_THREAD_FAULT;
    return is_halted ? VCPU_THREAD_HALTED : VCPU_THREAD_STOPPED;
}

static uint64_t violations_in(const struct guest *guest)
{
    uint64_t count = arena_audit(&guest->arena, guest->job);

    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        count += guest->arena.workers[id].violations;
    return count;
}

void session_judge(struct session *session, enum status status_so_far)
{
    struct result *result = &session->result;
    bool faulted = false;

    result->status = status_so_far;
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        if (vcpu_thread->end == VCPU_THREAD_STOPPED)
            vcpu_thread->end = classify_stopped_vcpu(vcpu_thread);
        faulted |= vcpu_thread->end >= VCPU_THREAD_EXCEPTION;
    }
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        const struct guest *guest = &session->guests[vm];

        result->violations += violations_in(guest);
        if (ended_in_deadlock(guest))
            result->status = STATUS_DEADLOCK;
    }
    if (result->violations)
        result->status = STATUS_VIOLATION;
    if (faulted)
        result->status = STATUS_FAULT;
}

static void describe_vcpu(const struct vcpu_thread *vcpu_thread, FILE *out)
{
    const struct worker *worker = vcpu_thread->worker;

    fprintf(out, "VM %u vCPU %u", vcpu_thread->vm, vcpu_thread->id);
    if (vcpu_thread->end >= VCPU_THREAD_EXCEPTION) {
        fprintf(out, ": %s", vcpu_thread->fault.text);
        return;
    }
    fputs(vcpu_thread->end == VCPU_THREAD_HALTED ? " is halted" : " is running", out);
    if (vcpu_thread->vcpu)
        fprintf(out, " at RIP %#" PRIx64, vcpu_thread->rip);
    if (worker->in_tick)
        fputs(", in a tick's handler", out);
    if (worker->began_tsc[TIMED_WAIT])
        fprintf(out, ", waiting for lock %u", worker->wait_lock);
    if (worker->began_tsc[TIMED_SHOOTDOWN])
        fputs(", waiting for answers to its IPIs", out);
    fprintf(out, " (halts %" PRIu64 ", kicks %" PRIu64 ")", worker->counts[COUNTER_HALTS],
            worker->counts[COUNTER_KICKS]);
}

/* It names the first VM with a violation, because a neighbour can run another lock. */
static char *describe_violation(const struct session *session)
{
    uint32_t vm = 0;

    while (vm + 1 < session->guests_created && !violations_in(&session->guests[vm]))
        vm++;

    const struct job *job = session->guests[vm].job;

    return formatted("mutual exclusion was violated, or the invariant that %s: %" PRIu64
                     " checks failed; see VM %u, which runs %s",
                     workload_named(job->workload)->invariant, session->result.violations, vm,
                     job->lock);
}

char *session_diagnosis(const struct session *session)
{
    enum status status = session->result.status;

    /* After a fault, list only the vCPUs that faulted. Otherwise list all that did not finish. */
    enum vcpu_thread_end lowest_listed_end =
        status == STATUS_FAULT ? VCPU_THREAD_EXCEPTION : VCPU_THREAD_STOPPED;
    uint32_t listed = 0;
    size_t length;
    char *text;

    if (status == STATUS_VIOLATION)
        return describe_violation(session);

    FILE *out = or_exit(open_memstream(&text, &length));

    if (status == STATUS_DEADLOCK)
        fputs("deadlock, with work outstanding and no kick pending: ", out);
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        if (vcpu_thread->end < lowest_listed_end)
            continue;
        if (++listed > MAX_VCPUS_DESCRIBED)
            continue;
        fputs(listed > 1 ? "; " : "", out);
        describe_vcpu(vcpu_thread, out);
    }
    if (listed > MAX_VCPUS_DESCRIBED)
        fprintf(out, "; and %u more", listed - MAX_VCPUS_DESCRIBED);
    fclose(out);
    if (listed)
        return text;
    free(text);
    return NULL;
}
