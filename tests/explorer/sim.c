/* The scheduler: which moves there are, and making the one that is chosen. */
#include "harness/model/stack.h"
#include "tests/explorer/machine.h"

#include <string.h>

enum { SHORT_PATIENCE = 4, LONG_PATIENCE = 600 };

struct machine machine;

_Alignas(16) void *sim_stacks[SIM_CPUS][STACK_WORDS];

void sim_pause(void)
{
    finish_plain_access();
    switch_stack(&machine.threads[machine.current].stack, machine.scheduler_stack);
}

void sim_fail(const char *failure)
{
    if (!machine.failure)
        machine.failure = failure;
}

static bool others_are_done(void)
{
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        if (cpu != machine.current && machine.threads[cpu].state != THREAD_DONE)
            return false;
    return true;
}

static void thread_main(void)
{
    monitor_run_program(machine.setup->programs[machine.current]);
    machine.threads[machine.current].is_masked = true;
    if (others_are_done())
        monitor_check_idle();
    machine.threads[machine.current].state = THREAD_DONE;
    sim_pause();
}

static void resume(unsigned cpu, int move)
{
    machine.current = cpu;
    machine.threads[cpu].move = move;
    for (unsigned other = 0; other < machine.cpu_count; other++)
        machine.threads[other].owes &= ~(1U << cpu);
    switch_stack(&machine.scheduler_stack, machine.threads[cpu].stack);
}

static void boot(const struct setup *setup, FILE *trace)
{
    memset(&machine, 0, sizeof machine);
    machine.setup = setup;
    machine.patience = SHORT_PATIENCE;
    while (machine.cpu_count < SIM_CPUS && setup->programs[machine.cpu_count])
        machine.cpu_count++;
    monitor_begin();
    for (unsigned id = 0; id < machine.cpu_count; id++) {
        struct cpu *cpu = &machine.cpus[id];

        cpu->id = id;
        cpu->count = machine.cpu_count;
        cpu->spin_count =
            id % 2 && setup->long_spin_count ? setup->long_spin_count : setup->spin_count;
        cpu->node_count = 2;
        cpu->tsc_khz = setup->clock == CLOCK_STEADY ? 1 : 1000000;
        cpu->tau_count = setup->tau_count;
        memcpy(cpu->tune, setup->tune, sizeof cpu->tune);
        cpu->table = machine.table;
        cpu->first_state = machine.cpus[0].state;
        cpu->state_stride = sizeof *cpu;
        machine.threads[id].acquiring = machine.threads[id].releasing = NO_LOCK;
        machine.threads[id].stack = stack_prepare(sim_stacks[id], STACK_WORDS, thread_main);
        machine.current = id;
        if (setup->type->init_cpu)
            setup->type->init_cpu(cpu);
    }
    machine.has_booted = true;
    machine.trace = trace;
    for (unsigned id = machine.cpu_count; id--;)
        resume(id, MOVE_RUN); /* up to its first access */
}

/* The vCPUs that can go on, less those that owe another of them a turn. */
static unsigned ready_set(void)
{
    unsigned ready = 0, runnable = 0;

    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++) {
        const struct thread *thread = &machine.threads[cpu];

        if (thread->state == THREAD_READY || (thread->state == THREAD_HALTED && thread->is_kicked))
            ready |= 1U << cpu;
    }
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        if (ready >> cpu & 1 && !(machine.threads[cpu].owes & ready))
            runnable |= 1U << cpu;
    return runnable ? runnable : ready;
}

/* None, unless something can happen that is not odd. */
static int list_moves(struct move *moves)
{
    unsigned runnable = ready_set(), count = machine.cpu_count;
    bool could_go_on = runnable >> machine.current & 1;
    int listed = 0;

    for (unsigned i = 0, cpu = machine.current; i < count; i++, cpu = (cpu + 1) % count)
        if (runnable >> cpu & 1)
            moves[listed++] = (struct move){MOVE_RUN, cpu, i && could_go_on, false};
    for (unsigned cpu = 0; cpu < count; cpu++)
        if (machine.threads[cpu].buffered)
            moves[listed++] = (struct move){MOVE_FLUSH, cpu, false, false};
    for (unsigned cpu = 0; listed && cpu < count; cpu++) {
        const struct thread *thread = &machine.threads[cpu];
        bool preempts = cpu != machine.current && could_go_on;
        bool is_halted = thread->state == THREAD_HALTED;

        if (runnable >> cpu & 1 && thread->is_at_store && !thread->buffered)
            moves[listed++] = (struct move){MOVE_DELAY, cpu, preempts, true};
        if (is_halted && !thread->is_kicked)
            moves[listed++] = (struct move){MOVE_WAKE, cpu, preempts, true};
        if (machine.setup->has_ticks && !thread->in_handler && (is_halted || !thread->is_masked))
            moves[listed++] = (struct move){MOVE_TICK, cpu, preempts, true};
    }
    return listed;
}

/* Nothing can move. Spinners get one long look, in case a timeout would get them further. */
static bool is_the_end(void)
{
    bool any_spins = false, any_halted = false;

    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++) {
        any_halted |= machine.threads[cpu].state == THREAD_HALTED;
        if (machine.threads[cpu].state == THREAD_SPINNING) {
            machine.threads[cpu].state = THREAD_READY;
            any_spins = true;
        }
    }
    if (any_spins && machine.patience == SHORT_PATIENCE) {
        machine.patience = LONG_PATIENCE;
        return false;
    }
    if (any_halted || any_spins)
        sim_fail(any_halted ? "a wake-up was lost" : "a vCPU spins for ever");
    return true;
}

const char *sim_run(const struct setup *setup, chooser *choose, void *context, FILE *trace)
{
    struct move moves[SIM_MAX_MOVES];

    boot(setup, trace);
    while (!machine.failure) {
        int count = list_moves(moves);

        if (count == 0 && is_the_end())
            break;
        if (count == 0)
            continue;

        int chosen = choose(context, moves, count);

        if (chosen < 0)
            break;
        machine.moves++;
        if (moves[chosen].kind == MOVE_FLUSH)
            flush_oldest(moves[chosen].cpu);
        else
            resume(moves[chosen].cpu, (int)moves[chosen].kind);
    }
    return machine.failure;
}

uint64_t sim_hash(void)
{
    uint64_t hash = mix(machine.memory_hash, machine.current | machine.patience << 8);

    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++) {
        const struct thread *thread = &machine.threads[cpu];
        uint64_t rest = thread->state | thread->is_kicked << 2 | thread->buffered << 3 |
                        thread->owes << 8 | (uint64_t)thread->stuck_count << 16 |
                        (uint64_t)thread->idle_spins << 32 |
                        (uint64_t)machine.watches[0].ahead[cpu] << 48 |
                        (uint64_t)machine.watches[1].ahead[cpu] << 56;

        hash = mix(mix(hash, thread->history), rest);
    }
    return mix(hash, (uint64_t)machine.watches[0].freed_by);
}

struct sim_view sim_view(unsigned cpu)
{
    struct sim_view view = machine.threads[cpu].view;

    view.events = machine.cpus[cpu].events;
    return view;
}
