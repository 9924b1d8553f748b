/* How a session ended, judged once nothing runs any more. */
#include "harness/base/memory.h"
#include "harness/session/runner.h"

#include <inttypes.h>

enum { STATES_SHOWN = 16 };

struct window session_window(const struct session *session, const struct guest *guest)
{
    return (struct window){session->edge_tsc[0] + (uint64_t)guest->tsc_offset,
                           session->edge_tsc[1] + (uint64_t)guest->tsc_offset};
}

/* If every runner ended before an edge, the edge is now. */
static void close_window(struct session *session)
{
    uint64_t at_ns = now_ns(), at_tsc = now_tsc();

    for (size_t edge = 0; edge < 2; edge++) {
        if (!session->edge_ns[edge]) {
            session->edge_ns[edge] = at_ns;
            session->edge_tsc[edge] = at_tsc;
        }
    }
}

/* Nobody is left to send a kick if every vCPU that has not finished is halted. */
static bool is_deadlocked(const struct runner *runners, uint32_t count)
{
    bool any_halted = false;

    for (uint32_t id = 0; id < count; id++) {
        if (runners[id].end == RUNNER_STOPPED)
            return false;
        any_halted |= runners[id].end == RUNNER_HALTED;
    }
    return any_halted;
}

static void judge_runner(struct session *session, struct runner *runner)
{
    struct worker *worker = runner->worker;

    if (runner->end == RUNNER_STOPPED &&
        (runner->vcpu ? vcpu_is_halted(runner->vcpu)
                      : latch_is_halted(&runner->guest->latches[runner->id])))
        runner->end = RUNNER_HALTED;
    if (worker->wait_tsc)
        results_add_wait(&worker->results, session_window(session, runner->guest), worker->wait_tsc,
                         UINT64_MAX);
    session->violations += worker->violations;
}

void session_judge(struct session *session, bool interrupted)
{
    const struct job *job = &session->plan.job;
    bool faulted = false, deadlocked = false;

    close_window(session);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        judge_runner(session, &session->runners[i]);
        faulted |= session->runners[i].end == RUNNER_FAULT;
    }
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        session->violations += arena_audit(&session->guests[vm].arena, job);
        deadlocked |= is_deadlocked(&session->runners[(size_t)vm * job->vcpus], job->vcpus);
    }
    if (faulted)
        session->status = STATUS_FAULT;
    else if (session->violations)
        session->status = STATUS_VIOLATION;
    else if (deadlocked)
        session->status = STATUS_DEADLOCK;
    else if (interrupted)
        session->status = STATUS_INTERRUPTED;
}

static void describe_runner(const struct runner *runner, FILE *out)
{
    const struct worker *worker = runner->worker;

    fprintf(out, "VM %u vCPU %u", runner->vm, runner->id);
    if (runner->end == RUNNER_FAULT) {
        fprintf(out, ": %s", runner->fault.text);
        return;
    }
    fputs(runner->end == RUNNER_HALTED ? " is halted" : " is running", out);
    if (runner->vcpu)
        fprintf(out, " at RIP %#" PRIx64, runner->rip);
    if (worker->in_tick)
        fputs(", in a tick's handler", out);
    if (worker->wait_tsc)
        fprintf(out, ", waiting for lock %u", worker->wait_lock);
    fprintf(out, " (halts %" PRIu64 ", kicks %" PRIu64 ")", worker->counters.halts,
            worker->counters.kicks);
}

char *session_diagnosis(const struct session *session)
{
    bool faulted = session->status == STATUS_FAULT;
    uint32_t listed = 0;
    size_t length;
    char *text;

    if (session->status == STATUS_VIOLATION)
        return formatted("mutual exclusion was violated: %" PRIu64 " checks failed",
                         session->violations);

    FILE *out = must(open_memstream(&text, &length));

    if (session->status == STATUS_DEADLOCK)
        fputs("deadlock, with work outstanding and no kick pending: ", out);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];

        if (runner->end == RUNNER_DONE || (faulted && runner->end != RUNNER_FAULT) ||
            listed++ >= STATES_SHOWN)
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
