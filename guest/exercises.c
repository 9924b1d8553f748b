/* Small programs that each try one piece of the host's machinery, a known number of times. */
#include "guest/exercises.h"

#include "guest/machine.h"
#include "guest/worker.h"

static uint64_t *turn_of(const struct worker *worker)
{
    return &worker->arena.header->turn;
}

static uint32_t next_id(const struct worker *worker)
{
    return (worker->cpu.id + 1) % worker->cpu.count;
}

static void yield_until(struct worker *worker, const uint64_t *counter, uint64_t value)
{
    while (shared_load(counter) < value)
        cpu_yield(&worker->cpu, next_id(worker));
}

/* Answers with its id + 1. */
static void boot(struct worker *worker)
{
    worker->answers[0] = worker->cpu.id + 1;
}

/* Times this ring, then kicks itself and halts, which faults or hangs where kicks do not work. */
static void trial(struct worker *worker)
{
    worker->answers[0] = worker->answers[1] = UINT64_MAX;
    for (uint64_t round = 0; round < worker->job->rounds; round++) {
        uint64_t begin_tsc = cpu_clock();

        do_work(TRIAL_TURNS);

        uint64_t middle_tsc = cpu_clock();

        for (int i = 0; i < TRIAL_TURNS; i++)
            cpu_relax();

        uint64_t cycles[2] = {middle_tsc - begin_tsc, cpu_clock() - middle_tsc};

        for (int i = 0; i < 2; i++)
            if (cycles[i] < worker->answers[i])
                worker->answers[i] = cycles[i];
    }
    cpu_kick(&worker->cpu, worker->cpu.id);
    cpu_halt(&worker->cpu);
}

/* vCPU 0 halts, and vCPU 1 works before it kicks. vCPU 0 answers with its early returns. */
static void block(struct worker *worker)
{
    const struct worker *sleeper = &worker->arena.workers[0];

    for (uint64_t round = 1; round <= worker->job->rounds; round++) {
        if (worker->cpu.id == 0) {
            cpu_halt(&worker->cpu);
            worker->answers[0] += shared_load(turn_of(worker)) < round;
        } else {
            yield_until(worker, &sleeper->counters.halts, round);
            do_work(worker->job->hold_count);
            shared_store(turn_of(worker), round);
            cpu_kick(&worker->cpu, 0);
        }
    }
}

/* A token goes round. In each round every vCPU halts once and kicks once. */
static void relay(struct worker *worker)
{
    struct cpu *cpu = &worker->cpu;

    for (uint64_t round = 0; round < worker->job->rounds; round++) {
        uint64_t mine = round * cpu->count + cpu->id;

        if (cpu->id != 0)
            do
                cpu_halt(cpu);
            while (shared_load(turn_of(worker)) != mine);
        shared_store(turn_of(worker), mine + 1);
        cpu_kick(cpu, next_id(worker));
        if (cpu->id == 0)
            do
                cpu_halt(cpu);
            while (shared_load(turn_of(worker)) != mine + cpu->count);
    }
}

/* Each vCPU halts only once its neighbour's kick has been delivered. */
static void early_kick(struct worker *worker)
{
    uint64_t arrivals = 0;

    for (uint64_t round = 0; round < worker->job->rounds; round++) {
        cpu_kick(&worker->cpu, next_id(worker));
        shared_add(turn_of(worker), 1);
        yield_until(worker, turn_of(worker), arrivals += worker->cpu.count);
        cpu_halt(&worker->cpu);
        shared_add(turn_of(worker), 1);
        yield_until(worker, turn_of(worker), arrivals += worker->cpu.count);
    }
}

/* The vCPUs take turns, yielding to each other in between. */
static void yield(struct worker *worker)
{
    for (uint64_t round = 0; round < worker->job->rounds; round++) {
        yield_until(worker, turn_of(worker), round * worker->cpu.count + worker->cpu.id);
        shared_add(turn_of(worker), 1);
    }
}

/*
 * Busy until every vCPU has seen its steal time grow `rounds` times. Answers with the growth, and
 * with whether it ever saw its neighbour's preempted byte. No PAUSE, which might yield instead.
 */
static void steal(struct worker *worker)
{
    uint64_t first_ns = machine_steal_ns(worker->machine), seen_ns = first_ns, steps = 0;

    while (shared_load(turn_of(worker)) < worker->cpu.count && !shared_load(&worker->stop)) {
        uint64_t now_ns = machine_steal_ns(worker->machine);

        worker->answers[1] |= cpu_is_preempted(&worker->cpu, next_id(worker));
        if (now_ns > seen_ns && ++steps == worker->job->rounds)
            shared_add(turn_of(worker), 1);
        seen_ns = now_ns;
    }
    worker->answers[0] = seen_ns - first_ns;
}

static void pause_loop(struct worker *worker)
{
    for (uint64_t left = worker->job->rounds; left; left--)
        cpu_relax();
}

void exercise_run(struct worker *worker)
{
    static void (*const programs[])(struct worker *) = {
        [PROGRAM_BOOT] = boot,   [PROGRAM_TRIAL] = trial,           [PROGRAM_BLOCK] = block,
        [PROGRAM_RELAY] = relay, [PROGRAM_EARLY_KICK] = early_kick, [PROGRAM_YIELD] = yield,
        [PROGRAM_STEAL] = steal, [PROGRAM_PAUSE] = pause_loop,
    };

    programs[worker->job->program](worker);
}
