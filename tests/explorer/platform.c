/* guest/platform.h, as the simulated machine provides it. memory.c has the shared accesses. */
#include "tests/explorer/machine.h"

enum { FAIR_AFTER = 4 };

#define LONGEST_LEAP_NS UINT64_C(10000000000)

unsigned sim_asked;
bool sim_lines_run[LOCK_LINES];

static struct thread *self(void)
{
    return &machine.threads[machine.current];
}

static void take_tick(struct thread *thread)
{
    NARRATE("vCPU %u takes a tick\n", machine.current);
    thread->history = mix(thread->history, MOVE_TICK);
    thread->state = THREAD_READY;
    monitor_run_handler();
}

void await_turn(struct thread *thread, bool is_store)
{
    for (;;) {
        thread->is_at_store = is_store;
        sim_pause();
        thread->is_at_store = false;
        if (thread->move != MOVE_TICK)
            return;
        take_tick(thread);
    }
}

/*
 * A vCPU that has spun a few times with nobody else writing can learn nothing more, so it waits
 * until someone does. One that keeps coming back to that lets the others run and flush first, or
 * two spinners could wake each other for ever while the holder never ran.
 */
void cpu_relax(void)
{
    struct thread *thread = self();

    thread->view.relaxes++;
    monitor_saw_wait();
    monitor_nest();
    if (++thread->idle_spins <= machine.patience)
        return;
    NARRATE("vCPU %u spins\n", machine.current);
    thread->state = THREAD_SPINNING;
    thread->history = mix(thread->history, THREAD_SPINNING);
    if (++thread->stuck_count > FAIR_AFTER) {
        thread->owes = ((1U << machine.cpu_count) - 1) & ~(1U << machine.current);
        flush_all();
    }
    await_turn(thread, false);
    thread->history++;
}

uint64_t hint_load(const uint64_t *hint)
{
    self()->history = mix(self()->history, *hint);
    return *hint;
}

/* The writer's history already says what it has stored. */
void hint_store(uint64_t *hint, uint64_t value)
{
    *hint = value;
}

/* It follows from the schedule, so a replay gets the same. */
static uint64_t next_chance(void)
{
    return mix(mix(machine.moves, machine.current), ++self()->draws);
}

/*
 * The steady clock adds 1 ms at each reading. The others add 1 ns, but leap at half of the
 * readings. The fast one leaps by 10 s. The slow one doubles, so that a time-out comes late but
 * does come.
 */
uint64_t cpu_clock(void)
{
    uint64_t *clock = &self()->clock;

    sim_asked |= ASKED_FOR_CLOCK;
    if (machine.setup->clock == CLOCK_STEADY || next_chance() % 2)
        return ++*clock;
    if (machine.setup->clock == CLOCK_SLOW && *clock < LONGEST_LEAP_NS)
        return *clock += *clock + 1;
    return *clock += LONGEST_LEAP_NS;
}

uint32_t cpu_node(const struct cpu *cpu, uint32_t id)
{
    (void)cpu;
    sim_asked |= ASKED_FOR_NODE;
    return id < machine.cpu_count && machine.setup->on_node_1 >> id & 1;
}

/*
 * A lock leaves something to chance by testing for a very low or a very high number. So a third
 * are the lowest, and a third the highest.
 */
uint32_t cpu_random(struct cpu *cpu)
{
    uint64_t bits = next_chance();
    const uint32_t numbers[] = {0, UINT32_MAX, (uint32_t)(bits >> 32)};
    uint32_t number = numbers[bits % 3];

    NARRATE("vCPU %u draws the random number %#x\n", cpu->id, number);
    self()->history = mix(self()->history, number);
    return number;
}

void cpu_line_ran(uint32_t line)
{
    sim_lines_run[line] = true;
}

void cpu_delay(uint64_t cycles)
{
    self()->clock += cycles;
}

void cpu_halt(struct cpu *cpu)
{
    struct thread *thread = self();

    await_turn(thread, false);
    drain(thread);
    monitor_saw_wait();
    NARRATE("vCPU %u halts\n", cpu->id);
    thread->history = mix(thread->history, THREAD_HALTED);
    thread->state = THREAD_HALTED;
    sim_pause();
    NARRATE("vCPU %u wakes%s\n", cpu->id, thread->move == MOVE_WAKE ? " for no reason" : "");
    thread->history++;
    thread->state = THREAD_READY;
    thread->is_kicked = false;
    if (thread->move == MOVE_TICK)
        take_tick(thread);
}

void cpu_kick(struct cpu *cpu, uint32_t id)
{
    await_turn(self(), false);
    drain(self());
    NARRATE("vCPU %u kicks vCPU %u\n", cpu->id, id);
    self()->history++;
    if (id < machine.cpu_count)
        machine.threads[id].is_kicked = true;
}

/* A hint, which the scheduler is free to ignore. Like any exit, it drains the buffer. */
void cpu_yield(struct cpu *cpu, uint32_t id)
{
    (void)cpu;
    (void)id;
    if (self()->buffered)
        shared_fence();
}

bool cpu_is_preempted(const struct cpu *cpu, uint32_t id)
{
    sim_asked |= ASKED_IF_PREEMPTED;
    return machine.setup->others_seem_preempted && id != cpu->id;
}

uint64_t cpu_steal_ns(struct cpu *cpu)
{
    (void)cpu;
    return self()->clock; /* as if it were always being preempted */
}

void cpu_mask_ticks(struct cpu *cpu)
{
    (void)cpu;
    if (machine.setup->has_ticks && !self()->in_handler) {
        shared_load(&machine.cpus[0].id); /* a last chance for a tick, after the previous access */
        self()->is_masked = true;
    }
}

void cpu_unmask_ticks(struct cpu *cpu)
{
    (void)cpu;
    if (!self()->in_handler)
        self()->is_masked = false;
}

struct cpu *cpu_current(void)
{
    return &machine.cpus[machine.current];
}

void cpu_fail(struct cpu *cpu, const char *text)
{
    (void)cpu;
    sim_fail(text);
    for (;;)
        sim_pause();
}
