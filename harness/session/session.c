/* Sets up a session, has its back end run it, and frees it. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/session/backend.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    DESCRIPTORS_PER_VM = 3,   /* the VM, its statistics, and its cgroup's throttled time */
    DESCRIPTORS_PER_PCPU = 3, /* perf's ring buffers for exits, entries and context switches */
    SPARE_DESCRIPTORS = 32,
};

/* Raises the limit on open files if necessary, and grows the descriptor table in advance. */
static bool reserve_descriptors(const struct session *session, uint32_t vcpus, struct error *error)
{
    const struct plan *plan = &session->plan;
    rlim_t for_vcpus = session->backend->descriptors_per_vcpu * (rlim_t)vcpus;
    rlim_t for_vms = DESCRIPTORS_PER_VM * (rlim_t)plan->vms;
    rlim_t for_pcpus = DESCRIPTORS_PER_PCPU * (rlim_t)CPU_COUNT(&plan->cpus);
    rlim_t needed = for_vcpus + for_vms + for_pcpus + SPARE_DESCRIPTORS;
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
    /*
     * Briefly opening a high descriptor makes the kernel grow the descriptor table now. Once
     * threads are running, each growth would cost an RCU grace period.
     */
    close(fcntl(session->event_fd, F_DUPFD_CLOEXEC, (int)needed));
    return true;
}

static void add_vcpu_thread(struct session *session, uint32_t vm, uint32_t id)
{
    struct guest *guest = &session->guests[vm];
    struct vcpu_thread *vcpu_thread = &session->vcpu_threads[session->vcpu_thread_count++];

    vcpu_thread->session = session;
    vcpu_thread->guest = guest;
    vcpu_thread->vm = vm;
    vcpu_thread->id = id;
    vcpu_thread->vcpu = guest->vm.vcpus ? &guest->vm.vcpus[id] : NULL;
    vcpu_thread->worker = &guest->arena.workers[id];
    vcpu_thread->pcpu = -1;
    vcpu_thread->pause_exits_fd = -1;
    vcpu_thread->steal_fd = -1;
    vcpu_thread->tsc_offset_min = INT64_MIN;
    vcpu_thread->tsc_offset_max = INT64_MAX;
    if (!session->vcpu_stats.fields)
        return;
    for (enum window_boundary boundary = 0; boundary < WINDOW_BOUNDARIES; boundary++) {
        struct sample *sample = &vcpu_thread->samples[boundary];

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
    guest->vcpu_threads = &session->vcpu_threads[session->vcpu_thread_count];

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
        add_vcpu_thread(session, vm, id);
    if (vm < session->plan.vms - session->plan.neighbours)
        session->measured_count = session->vcpu_thread_count;
    return true;
}

static bool set_up(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;
    uint32_t vcpus = 0;

    for (uint32_t vm = 0; vm < plan->vms; vm++)
        vcpus += plan->jobs[vm].vcpus;
    session->guests = allocate(plan->vms, sizeof *session->guests);
    session->vcpu_threads = allocate(vcpus, sizeof *session->vcpu_threads);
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
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        if (vcpu_thread->pause_exits_fd >= 0)
            close(vcpu_thread->pause_exits_fd);
        if (vcpu_thread->steal_fd >= 0)
            close(vcpu_thread->steal_fd);
        for (enum window_boundary boundary = 0; boundary < WINDOW_BOUNDARIES; boundary++) {
            free(vcpu_thread->samples[boundary].stats);
            free(vcpu_thread->samples[boundary].vm_stats);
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
    free(session->vcpu_threads);
    free(session);
    *pointer = NULL;
}
