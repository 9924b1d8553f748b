/* The model as a back end: it gives a session's guests their memory, and each vCPU a task. */
#include "harness/session/backend.h"

#include "harness/base/memory.h"
#include "harness/model/model.h"
#include "harness/model/stack.h"

#include <errno.h>
#include <sys/mman.h>

/* A lock may hash its address, so the same seed needs the same addresses. */
#define MEMORY_BASE (UINT64_C(1) << 40)

/* After the arena comes a cache line for each vCPU's preempted byte. */
static size_t with_preempted_bytes(size_t arena_bytes, const struct guest *guest)
{
    return arena_bytes + (size_t)guest->job->vcpus * CACHE_LINE;
}

static void *create_guest(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error)
{
    static struct latch never_halted[MAX_VCPUS];
    uint64_t vm = (uint64_t)(guest - session->guests);
    void *memory = mmap((void *)(MEMORY_BASE + (vm << 30)), with_preempted_bytes(bytes, guest),
                        PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (memory == MAP_FAILED) {
        error_from_call(error, "mapping memory", errno);
        return NULL;
    }
    session->plan.jobs[vm].has_timer = false; /* there are no interrupts, so idle halts time out */
    guest->latches = never_halted;
    guest->tsc_error = costs.context_switch;
    return memory;
}

static void destroy_guest(struct guest *guest)
{
    munmap(guest->arena.header, with_preempted_bytes(guest->arena.bytes, guest));
}

static void task_main(void)
{
    worker_main(model.self->vcpu_thread->guest->arena.header, model.self->vcpu_thread->id,
                model.self);
}

/* Tasks come VM by VM, so the group that a task joins is that of the one before it, or new. */
static void join_group(struct task *task, const struct task *before)
{
    const struct vcpu_thread *vcpu_thread = task->vcpu_thread;

    if (before && (vcpu_thread->session->plan.groups == GROUPS_NONE ||
                   before->vcpu_thread->vm == vcpu_thread->vm)) {
        task->group = before->group;
    } else {
        task->group = &model.groups[task - model.tasks];
        task->group->quota = &model.quotas[vcpu_thread->vm];
        queue_add(&task->pcpu->groups, &task->group->entity);
    }
    queue_add(&task->group->tasks, &task->entity);
}

static void add_task(struct session *session, uint32_t index)
{
    struct vcpu_thread *vcpu_thread = &session->vcpu_threads[index];
    const struct arena *arena = &vcpu_thread->guest->arena;
    uint32_t pcpus = (uint32_t)CPU_COUNT(&session->plan.cpus);
    uint32_t pcpu = session->plan.pin == PIN_STACKED ? index * pcpus / session->vcpu_thread_count
                                                     : index % pcpus;
    size_t line_count = with_preempted_bytes(arena->bytes, vcpu_thread->guest) / CACHE_LINE;
    struct task *task = &model.tasks[index];

    vcpu_thread->pcpu = (int)pcpu;
    vcpu_thread->worker->cpu.node = (uint32_t)(pcpu / costs.socket);
    vcpu_thread->worker->cpu.node_count = (uint32_t)((pcpus - 1) / costs.socket + 1);
    vcpu_thread->thread.tid = (pid_t)index;
    vcpu_thread->end = VCPU_THREAD_STOPPED;
    task->vcpu_thread = vcpu_thread;
    task->pcpu = &model.pcpus[pcpu];
    task->next = task->pcpu->tasks;
    task->pcpu->tasks = task;
    join_group(task, task->next);
    /* A VM's first task owns the record of its cache lines. */
    task->lines = vcpu_thread->id ? task[-1].lines : allocate(line_count, sizeof *task->lines);
    task->preempted_byte =
        (uint8_t *)arena->header + arena->bytes + (size_t)vcpu_thread->id * CACHE_LINE;
    task->words = allocate(STACK_WORDS, sizeof(void *));
    task->stack = stack_prepare(task->words, STACK_WORDS, task_main);
}

static void free_tasks(const struct session *session)
{
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++) {
        free(model.tasks[i].words);
        if (session->vcpu_threads[i].id == 0)
            free(model.tasks[i].lines);
    }
    free(model.tasks);
    free(model.groups);
}

/* Of the group that lies at the task's own index, so that each group counts once. */
static double throttled_ns(const struct task *task)
{
    const struct task_group *group = &model.groups[task - model.tasks];

    if (!task->group->quota->each_period)
        return NAN;
    return (double)(group->throttled_ns +
                    (group->throttled_at ? model.now - group->throttled_at : 0));
}

static void pass_boundary(struct session *session, enum window_boundary boundary)
{
    session->boundary_ns[boundary] = session->boundary_tsc[boundary] = model.now;
    for (struct task *task = model.tasks; task < model.tasks + session->vcpu_thread_count; task++) {
        struct window *window = &task->vcpu_thread->guest->arena.header->window;
        double *counts = task->vcpu_thread->samples[boundary].counts;
        bool is_waiting = task->entity.is_runnable && task != task->pcpu->current;

        *(boundary == WINDOW_START ? &window->open_tsc : &window->close_tsc) = model.now;
        scheduler_charge(task->pcpu);
        vcpu_thread_take_sample(task->vcpu_thread, &task->vcpu_thread->samples[boundary], 0);
        counts[COUNTER_RUN_NS] = (double)task->run_ns;
        counts[COUNTER_STEAL_NS] =
            (double)(task->steal_ns + (is_waiting ? model.now - task->since : 0));
        counts[COUNTER_THROTTLED_NS] = throttled_ns(task);
        counts[COUNTER_HALT_EXITS] = (double)task->halts;
        counts[COUNTER_HYPERCALL_EXITS] = (double)task->hypercalls;
        counts[COUNTER_IRQ_EXITS] = (double)task->ticks;
        counts[COUNTER_PAUSE_EXITS] = (double)task->ple_exits;
        counts[COUNTER_EXITS] =
            (double)(task->halts + task->hypercalls + task->ticks + task->ple_exits);
        if (boundary == WINDOW_END && !task->entity.is_runnable)
            task->vcpu_thread->end = VCPU_THREAD_HALTED;
    }
}

static bool run(struct session *session, struct error *error)
{
    const struct plan *plan = &session->plan;

    (void)error;
    model = (struct model){.session = session,
                           .tasks = allocate(session->vcpu_thread_count, sizeof *model.tasks),
                           .groups = allocate(session->vcpu_thread_count, sizeof *model.groups),
                           .now = SECOND_NS, /* a guest takes a time of 0 for none */
                           .random = plan->jobs[0].seed,
                           .has_ple = costs.ple_window && !plan->vm.disable_pause_exits};
    session->switches = (struct switch_trace){.is_available = true, .end = {.tsc = 1, .raw_ns = 1}};
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        add_task(session, i);
    for (uint32_t vm = 0; vm < plan->vms; vm++) {
        int64_t quota_ns = (int64_t)session_quota_ns(session, vm);

        model.quotas[vm] = (struct quota){quota_ns, quota_ns, model.now / QUOTA_PERIOD_NS};
    }
    events_begin((uint32_t)CPU_COUNT(&plan->cpus));
    events_run_until(model.now + plan->warmup_ns);
    pass_boundary(session, WINDOW_START);
    events_run_until(model.now + plan->duration_ns);
    pass_boundary(session, WINDOW_END);
    free_tasks(session);
    session_judge(session, STATUS_OK);
    session_add_up(session);
    session->result.counts[COUNTER_STOPPED] = NAN; /* there is no grace in which to finish */
    return true;
}

const struct backend *backend_for(const struct plan *plan)
{
    static const struct backend model_backend = {
        .create_guest = create_guest, .destroy_guest = destroy_guest, .run = run};

    (void)plan;
    return &model_backend;
}
