/* Setting a session up, and taking it down. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/session/backend.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

enum { SPARE_DESCRIPTORS = 32 };

static bool reserve_descriptors(const struct session *session, uint32_t vcpus, struct error *error)
{
    const struct plan *plan = &session->plan;
    rlim_t for_vcpus = session->backend->descriptors_per_vcpu * (rlim_t)vcpus;
    rlim_t needed =
        for_vcpus + 3 * (rlim_t)plan->vms + 3 * (rlim_t)CPU_COUNT(&plan->cpus) + SPARE_DESCRIPTORS;
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_cur <= needed) {
        limit.rlim_cur = needed + 1;
        if (setrlimit(RLIMIT_NOFILE, &limit) < 0)
            return FAIL(
                error, ERROR_BROKE,
                "%u vCPU(s) need %lu open files, and this process's limit is %lu; see ulimit -n",
                vcpus, limit.rlim_cur, limit.rlim_max);
    }
    /* Growing the table later, with threads running, would cost an RCU grace period each time. */
    close(fcntl(session->event_fd, F_DUPFD_CLOEXEC, (int)needed));
    return true;
}

static void add_runner(struct session *session, uint32_t vm, uint32_t id)
{
    struct guest *guest = &session->guests[vm];
    struct runner *runner = &session->runners[session->runner_count++];

    runner->session = session;
    runner->guest = guest;
    runner->vm = vm;
    runner->id = id;
    runner->vcpu = guest->vm.vcpus ? &guest->vm.vcpus[id] : NULL;
    runner->worker = &guest->arena.workers[id];
    runner->pcpu = -1;
    runner->pause_fd = -1;
    runner->steal_fd = -1;
    runner->offset_low = INT64_MIN;
    runner->offset_high = INT64_MAX;
    for (enum edge edge = 0; edge < EDGES && session->vcpu_stats.fields; edge++) {
        struct sample *sample = &runner->samples[edge];

        sample->stats = allocate(session->vcpu_stats.value_count, sizeof *sample->stats);
        if (id == 0)
            sample->vm_stats = allocate(session->vm_stats.value_count, sizeof *sample->vm_stats);
    }
}

static bool add_guest(struct session *session, uint32_t vm, struct error *error)
{
    struct guest *guest = &session->guests[vm];

    guest->job = &session->plan.jobs[vm];
    guest->throttled_fd = -1;
    guest->runners = &session->runners[session->runner_count];

    size_t bytes = arena_at(NULL, guest->job).bytes;
    void *memory = session->backend->create_guest(session, guest, bytes, error);

    if (!memory)
        return false;
    session->guests_created++;
    guest->arena = arena_at(memory, guest->job);
    arena_init(&guest->arena, guest->job);
    if (session->plan.input)
        memcpy(guest->arena.data, session->plan.input, guest->job->program_bytes);
    for (uint32_t id = 0; id < guest->job->vcpus; id++)
        add_runner(session, vm, id);
    if (vm < session->plan.vms - session->plan.neighbours)
        session->measured_count = session->runner_count;
    return true;
}

static bool set_up(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;
    uint32_t vcpus = 0;

    for (uint32_t vm = 0; vm < plan->vms; vm++)
        vcpus += plan->jobs[vm].vcpus;
    session->guests = allocate(plan->vms, sizeof *session->guests);
    session->runners = allocate(vcpus, sizeof *session->runners);
    session->event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (session->event_fd < 0)
        return FAIL_CALL(error, "eventfd", errno);
    if (!reserve_descriptors(session, vcpus, error))
        return false;
    for (uint32_t vm = 0; vm < plan->vms; vm++) {
        if (!add_guest(session, vm, error))
            return false;
        if (interrupt_seen(session->interrupt_fd))
            break;
    }
    return true;
}

struct session *session_run(const struct plan *plan, const struct host *host, int interrupt_fd,
                            struct error *error)
{
    struct session *session = allocate(1, sizeof *session);

    session->plan = *plan;
    session->backend = backend_for(plan);
    session->host = host;
    session->interrupt_fd = interrupt_fd;
    if (!set_up(session, error))
        goto fail;
    if (plan->prepare && !plan->prepare(session, error))
        goto fail;
    if (!session->backend->run(session, error))
        goto fail;
    return session;
fail:
    session_free(&session);
    return NULL;
}

const void *session_data(const struct session *session)
{
    return session->guests[0].arena.data;
}

void session_free(struct session **pointer)
{
    struct session *session = *pointer;

    if (!session)
        return;
    exits_free(&session->exits);
    free(session->series.samples);
    free(session->series.seconds);
    switches_free(&session->switches);
    for (uint32_t i = 0; i < session->runner_count; i++) {
        const struct runner *runner = &session->runners[i];

        if (runner->pause_fd >= 0)
            close(runner->pause_fd);
        if (runner->steal_fd >= 0)
            close(runner->steal_fd);
        for (enum edge edge = 0; edge < EDGES; edge++) {
            free(runner->samples[edge].stats);
            free(runner->samples[edge].vm_stats);
        }
    }
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        if (session->guests[vm].throttled_fd >= 0)
            close(session->guests[vm].throttled_fd);
        session->backend->destroy_guest(&session->guests[vm]);
    }
    cpu_groups_end(&session->groups);
    stats_free(&session->vcpu_stats);
    stats_free(&session->vm_stats);
    close(session->event_fd);
    free(session->guests);
    free(session->runners);
    free(session);
    *pointer = NULL;
}
