/* Programs that do each thing a known number of times, to check the counting. */
#include "guest/machine.h"
#include "guest/program.h"

static uint32_t next_id(const struct worker *worker)
{
    return (worker->cpu.id + 1) % worker->cpu.count;
}

static void halt_until(struct worker *worker, const uint64_t *token, uint64_t value)
{
    do
        cpu_halt(&worker->cpu);
    while (shared_load(token) != value);
}

/* A token goes round. In each round every vCPU halts once and kicks once. */
GUEST_PROGRAM(planted_relay, uint64_t)
{
    struct cpu *cpu = &worker->cpu;

    for (uint64_t round = 0; round < worker->job->argument; round++) {
        uint64_t mine = round * cpu->count + cpu->id;

        if (cpu->id != 0)
            halt_until(worker, data, mine);
        shared_store(data, mine + 1);
        cpu_kick(cpu, next_id(worker));
        if (cpu->id == 0)
            halt_until(worker, data, mine + cpu->count);
    }
}

static void meet(struct worker *worker, uint64_t *arrivals, uint64_t meeting)
{
    shared_add(arrivals, 1);
    while (shared_load(arrivals) < meeting * worker->cpu.count)
        cpu_yield(&worker->cpu, next_id(worker));
}

/* Each vCPU halts only once its neighbour's kick has been delivered. */
GUEST_PROGRAM(planted_early_kick, uint64_t)
{
    for (uint64_t round = 0; round < worker->job->argument; round++) {
        cpu_kick(&worker->cpu, next_id(worker));
        meet(worker, data, 2 * round + 1);
        cpu_halt(&worker->cpu);
        meet(worker, data, 2 * round + 2);
    }
}

/* With one round it is idle on purpose, and with none it waits for a kick that cannot come. */
GUEST_PROGRAM(planted_sleep, char)
{
    if (worker->job->argument)
        worker_idle(worker);
    else
        cpu_halt(&worker->cpu);
}

const int planted_comparison_line = __LINE__ + 3;
GUEST_PROGRAM(planted_comparison, char)
{
    CPU_ASSERT_THAT(&worker->cpu, worker->job->argument, <, worker->cpu.count);
}

/* The NOP uses up STI's shadow, so the pending IPI comes just before the HLT, and no other will. */
GUEST_PROGRAM(planted_lost_shadow, char)
{
    worker->relies_on_sti = worker->job->argument;
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_IPI, worker_end_interrupt);
    worker_send_ipi(worker, worker->cpu.id);
    __asm__ volatile("sti; nop; hlt" : : : "memory");
}
