/*
 * Implements the cpu_ calls that locks make (platform.h), on top of machine.h. Halts, kicks and
 * yields are also counted and recorded here.
 */
#include "guest/machine.h"
#include "guest/workload.h"

_Static_assert(offsetof(struct worker, cpu) == 0, "worker_of relies on it");

static struct worker *worker_of(struct cpu *cpu)
{
    return (struct worker *)(void *)cpu;
}

static struct worker *workers_of(const struct cpu *cpu)
{
    return ((const struct worker *)(const void *)cpu)->arena.workers;
}

void cpu_halt(struct cpu *cpu)
{
    struct worker *worker = worker_of(cpu);
    uint64_t interrupted_halt_tsc = worker->halt_tsc;
    uint64_t begin_tsc = cpu_clock();

    count_up(&worker->counts[COUNTER_HALTS]);
    if (interrupted_halt_tsc)
        count_up(&worker->counts[COUNTER_DISPLACED]);
    shared_store(&worker->halt_tsc, begin_tsc);
    if (worker->before_halt)
        worker->before_halt(worker);
    machine_halt(worker->machine, worker->takes_interrupts);

    uint64_t kicked_tsc = shared_swap(&worker->kicked_tsc, 0);
    uint64_t end_tsc = cpu_clock();

    cpu->woke_tsc = end_tsc;
    /* The wake latency starts at the kick, or at the halt if the kick came before the halt. */
    if (kicked_tsc && kicked_tsc < end_tsc) {
        uint64_t since_tsc = kicked_tsc > begin_tsc ? kicked_tsc : begin_tsc;

        worker->counts[COUNTER_WAKES]++;
        worker->counts[COUNTER_WAKE_CYCLES] += end_tsc - since_tsc;
    }
    recorder_call(worker, SPAN_HALT, 0, begin_tsc, end_tsc);
    shared_store(&worker->halt_tsc, interrupted_halt_tsc);
}

void cpu_kick(struct cpu *cpu, uint32_t id)
{
    struct worker *worker = worker_of(cpu);
    uint64_t begin_tsc = cpu_clock();

    count_up(&worker->counts[COUNTER_KICKS]);
    if (id < cpu->count)
        shared_cas(&worker->arena.workers[id].kicked_tsc, 0, begin_tsc);
    machine_kick(worker->machine, id);

    uint64_t end_tsc = cpu_clock();

    worker->counts[COUNTER_KICK_CYCLES] += end_tsc - begin_tsc;
    recorder_call(worker, SPAN_KICK, id, begin_tsc, end_tsc);
}

void cpu_yield(struct cpu *cpu, uint32_t id)
{
    struct worker *worker = worker_of(cpu);
    uint64_t begin_tsc = worker->job->log_capacity ? cpu_clock() : 0;

    count_up(&worker->counts[COUNTER_YIELDS]);
    machine_yield(worker->machine, id);
    if (begin_tsc)
        recorder_call(worker, SPAN_YIELD, 0, begin_tsc, cpu_clock());
}

bool cpu_is_preempted(const struct cpu *cpu, uint32_t id)
{
    struct worker *worker = &workers_of(cpu)[cpu->id];

    worker->asked_if_preempted = true;
    return id < cpu->count &&
           shared_load(machine_preempted_byte(worker->machine, id)) & ABI_PREEMPTED;
}

uint32_t cpu_node(const struct cpu *cpu, uint32_t id)
{
    struct worker *workers = workers_of(cpu);

    workers[cpu->id].asked_for_node = true;
    return id < cpu->count ? workers[id].cpu.node : 0;
}

uint32_t cpu_random(struct cpu *cpu)
{
    return random_below(&worker_of(cpu)->lock_random, UINT32_MAX);
}

void cpu_line_ran(uint32_t line)
{
    bool *has_run = &worker_of(cpu_current())->arena.lines_run[line];

    /* Test first, because a store on every call would bounce the cache line between pCPUs. */
    if (!*has_run)
        *has_run = true;
}

uint64_t cpu_steal_ns(struct cpu *cpu)
{
    return machine_steal_ns(worker_of(cpu)->machine);
}

void cpu_mask_ticks(struct cpu *cpu)
{
    if (worker_of(cpu)->takes_interrupts)
        machine_mask_interrupts(worker_of(cpu)->machine, true);
}

void cpu_unmask_ticks(struct cpu *cpu)
{
    if (worker_of(cpu)->takes_interrupts)
        machine_mask_interrupts(worker_of(cpu)->machine, false);
}

void cpu_fail(struct cpu *cpu, const char *text)
{
    machine_fail(worker_of(cpu)->machine, text, __builtin_return_address(0), NULL);
}

void cpu_fail_comparison(struct cpu *cpu, const char *text, uint64_t left, uint64_t right)
{
    const uint64_t values[] = {left, right};

    machine_fail(worker_of(cpu)->machine, text, __builtin_return_address(0), values);
}
