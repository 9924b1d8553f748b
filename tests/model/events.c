/* Builds a session of simulated vCPUs, and runs whichever pCPU has the next event. */
#include "harness/base/memory.h"
#include "tests/explorer/stack.h"
#include "tests/model/model.h"

#include <string.h>
#include <sys/mman.h>

/* A lock may hash its address, so the same seed needs the same addresses. */
#define MEMORY_BASE (UINT64_C(1) << 40)

struct model model;

/* A tournament: each inner entry is the earlier of the two below it, as time << 8 | pCPU. */
static uint64_t events[2 * MODEL_PCPUS];

void pcpu_changed(const struct pcpu *pcpu)
{
    size_t index = (size_t)(pcpu - model.pcpus);
    size_t at = MODEL_PCPUS + index;

    events[at] = earlier(pcpu->until, pcpu->timer_at) << 8 | index;
    for (; at > 1; at /= 2)
        events[at / 2] = earlier(events[at], events[at ^ 1]);
}

uint64_t jittered(uint64_t ns)
{
    return ns * (900 + random_below(&model.random, 201)) / 1000;
}

void await_pcpu(void)
{
    model.self->spin.has_only_read = false;
    model.self->spin.spun = 0;
    switch_stack(&model.self->stack, model.stack);
}

void spend(uint64_t ns)
{
    model.self->pcpu->until = model.now + model.self->debt + ns;
    model.self->debt = 0;
    await_pcpu();
}

static void run_until(uint64_t end)
{
    while (events[1] >> 8 < end && !model.session->aborted) {
        struct pcpu *pcpu = &model.pcpus[events[1] & 0xff];

        model.now = events[1] >> 8;
        if (pcpu->timer_at <= model.now) {
            scheduler_on_timer(pcpu);
        } else {
            spin_interrupt(pcpu);
            model.self = pcpu->current;
            do
                switch_stack(&model.stack, model.self->stack);
            while (model.self->spin.has_relaxed && spin_after_relax(model.self));
        }
        pcpu_changed(pcpu);
    }
    model.now = end;
    model.self = NULL;
}

static void task_main(void)
{
    worker_main(model.self->runner->guest->arena.header, model.self->runner->id, model.self);
}

/* The arena, and after it a line for each vCPU's preempted byte. */
static size_t bytes_of(const struct job *job)
{
    return arena_at(NULL, job).bytes + (size_t)job->vcpus * CACHE_LINE;
}

static void add_guest(struct session *session, uint32_t vm, uint32_t all_vcpus)
{
    static struct latch never_halted[MAX_VCPUS];
    const struct job *job = &session->plan.jobs[vm];
    struct guest *guest = &session->guests[session->guests_created++];
    uint32_t pcpus = (uint32_t)CPU_COUNT(&session->plan.cpus);
    struct line *lines = allocate(bytes_of(job) / CACHE_LINE, sizeof *lines);
    uint8_t *memory = mmap((void *)(MEMORY_BASE + ((uint64_t)vm << 30)), bytes_of(job),
                           PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    *guest = (struct guest){.job = job,
                            .runners = session->runners + session->runner_count,
                            .arena = arena_at(must(memory == MAP_FAILED ? NULL : memory), job),
                            .latches = never_halted,
                            .tsc_error = costs.context_switch};
    arena_init(&guest->arena, job);
    for (uint32_t id = 0; id < job->vcpus; id++) {
        uint32_t index = session->runner_count++;
        uint32_t pcpu =
            session->plan.pin == PIN_STACKED ? index * pcpus / all_vcpus : index % pcpus;
        struct task *task = &model.tasks[index];

        session->runners[index] = (struct runner){.session = session,
                                                  .guest = guest,
                                                  .vm = vm,
                                                  .id = id,
                                                  .pcpu = (int)pcpu,
                                                  .worker = &guest->arena.workers[id],
                                                  .thread.tid = (pid_t)index,
                                                  .end = RUNNER_STOPPED};
        *task =
            (struct task){.runner = &session->runners[index],
                          .pcpu = &model.pcpus[pcpu],
                          .next = model.pcpus[pcpu].tasks,
                          .lines = lines,
                          .preempted_byte = memory + guest->arena.bytes + (size_t)id * CACHE_LINE,
                          .words = allocate(STACK_WORDS, sizeof(void *))};
        task->stack = stack_prepare(task->words, STACK_WORDS, task_main);
        task->pcpu->tasks = task;
    }
    if (vm < session->plan.vms - session->plan.neighbours)
        session->measured_count = session->runner_count;
}

static void pass_edge(struct session *session, enum edge edge)
{
    session->edge_ns[edge] = session->edge_tsc[edge] = model.now;
    for (struct task *task = model.tasks; task < model.tasks + session->runner_count; task++) {
        struct window *window = &task->runner->guest->arena.header->window;
        double *counts = task->runner->samples[edge].counts;
        bool is_waiting = task->is_runnable && task != task->pcpu->current;

        *(edge == OPENING ? &window->open_tsc : &window->close_tsc) = model.now;
        scheduler_charge(task->pcpu);
        runner_take_sample(task->runner, &task->runner->samples[edge], 0);
        counts[COUNTER_RUN_NS] = (double)task->run_ns;
        counts[COUNTER_STEAL_NS] =
            (double)(task->steal_ns + (is_waiting ? model.now - task->since : 0));
        counts[COUNTER_HALT_EXITS] = (double)task->halts;
        counts[COUNTER_HYPERCALL_EXITS] = (double)task->hypercalls;
        counts[COUNTER_IRQ_EXITS] = (double)task->ticks;
        counts[COUNTER_PAUSE_EXITS] = (double)task->ple_exits;
        counts[COUNTER_EXITS] =
            (double)(task->halts + task->hypercalls + task->ticks + task->ple_exits);
        if (edge == CLOSING && !task->is_runnable)
            task->runner->end = RUNNER_HALTED;
    }
}

struct session *simulate(const struct plan *plan, const struct host *host, bool has_ple)
{
    struct session *session = allocate(1, sizeof *session);
    uint32_t all_vcpus = plan->vms * plan->jobs[0].vcpus;

    model = (struct model){.session = session,
                           .tasks = allocate(all_vcpus, sizeof *model.tasks),
                           .now = SECOND_NS, /* a guest takes a time of 0 for none */
                           .random = plan->jobs[0].seed,
                           .has_ple = has_ple};
    session->plan = *plan;
    session->host = host;
    session->guests = allocate(plan->vms, sizeof *session->guests);
    session->runners = allocate(all_vcpus, sizeof *session->runners);
    session->switches = (struct switch_trace){.is_available = true, .end = {1, 1}};
    for (uint32_t vm = 0; vm < plan->vms; vm++)
        add_guest(session, vm, all_vcpus);
    memset(events, 0xff, sizeof events);
    for (int i = 0; i < CPU_COUNT(&plan->cpus); i++)
        scheduler_start(&model.pcpus[i]);
    run_until(model.now + plan->warmup_ns);
    pass_edge(session, OPENING);
    run_until(model.now + plan->duration_ns);
    pass_edge(session, CLOSING);
    session_judge(session, STATUS_OK);
    session_add_up(session);
    session->result.counts[COUNTER_STOPPED] = NAN; /* there is no grace in which to finish */
    return session;
}

void simulation_free(void)
{
    struct session *session = model.session;

    for (struct task *task = model.tasks; task < model.tasks + session->runner_count; task++) {
        free(task->words);
        if (task->runner->id != 0)
            continue;
        free(task->lines);
        munmap(task->runner->guest->arena.header, bytes_of(task->runner->guest->job));
    }
    free(model.tasks);
    free(session->switches.switches);
    free(session->guests);
    free(session->runners);
    free(session);
}
