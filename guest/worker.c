/* The measuring loop. It writes shared memory only while it holds the lock that guards it. */
#include "guest/machine.h"
#include "guest/program.h"
#include "guest/workload.h"

static struct window current_window(const struct worker *worker)
{
    const struct window *window = &worker->arena.header->window;

    return (struct window){shared_load(&window->open_tsc), shared_load(&window->close_tsc)};
}

void results_add_wait(struct worker_results *results, struct window window, uint64_t begin_tsc,
                      uint64_t end_tsc)
{
    if (end_tsc < window.open_tsc || begin_tsc >= window.close_tsc)
        return;

    uint64_t from_tsc = begin_tsc > window.open_tsc ? begin_tsc : window.open_tsc;
    uint64_t to_tsc = end_tsc < window.close_tsc ? end_tsc : window.close_tsc;
    uint64_t cycles = to_tsc > from_tsc ? to_tsc - from_tsc : 0;

    results->waits.counts[histogram_bucket(cycles)]++;
    if (cycles > results->max_wait_cycles)
        results->max_wait_cycles = cycles;
}

static void claim(struct worker *worker, struct guarded *guarded)
{
    if (shared_load(&guarded->owner))
        count_up(&worker->violations);
    shared_store(&guarded->owner, worker->cpu.id + 1);
}

static void disclaim(struct worker *worker, struct guarded *guarded)
{
    if (shared_load(&guarded->owner) != worker->cpu.id + 1)
        count_up(&worker->violations);
    shared_store(&guarded->turns, guarded->turns + 1);
    shared_store(&guarded->owner, 0);
}

static struct guarded *enter(struct worker *worker, uint32_t lock, uint64_t begin_tsc)
{
    uint64_t now_tsc = cpu_clock();
    struct guarded *guarded = &worker->arena.locks[lock];
    struct window window = current_window(worker);
    bool passed = worker->cpu.order.passed;

    /* `held` rises before any tally moves and falls after, so a forced stop is always covered. */
    shared_store(&worker->held, worker->held + 1);
    claim(worker, guarded);
    worker->acquisitions++;
    if (worker->type->queue == QUEUE_TICKETS)
        passed = ledger_enter(&guarded->ledger, &worker->cpu.order, worker->type->ticket_bits);
    worker->cpu.order = (struct lock_order){0};
    if (now_tsc >= window.open_tsc && now_tsc < window.close_tsc) {
        worker->results.acquisitions++;
        worker->results.out_of_order += passed;
    }
    results_add_wait(&worker->results, window, begin_tsc, now_tsc);
    if (worker->job->log_capacity)
        record_acquired(worker, guarded,
                        (struct span){.begin_tsc = begin_tsc,
                                      .acquired_tsc = now_tsc,
                                      .vcpu = (uint16_t)worker->cpu.id,
                                      .subject = (uint16_t)lock,
                                      .kind = passed ? SPAN_PASSING_TURN : SPAN_TURN});
    shared_store(&worker->wait_tsc, 0);
    return guarded;
}

struct guarded *acquire(struct worker *worker, uint32_t lock)
{
    uint64_t begin_tsc = cpu_clock();

    worker->wait_lock = lock;
    shared_store(&worker->wait_tsc, begin_tsc);
    worker->type->lock(worker->arena.locks[lock].lock, &worker->cpu);
    return enter(worker, lock, begin_tsc);
}

struct guarded *try_acquire(struct worker *worker, uint32_t lock)
{
    uint64_t begin_tsc = cpu_clock();

    if (!worker->type->trylock(worker->arena.locks[lock].lock, &worker->cpu))
        return NULL;
    return enter(worker, lock, begin_tsc);
}

void release(struct worker *worker, uint32_t lock)
{
    struct guarded *guarded = &worker->arena.locks[lock];

    if (worker->job->log_capacity)
        record_releasing(worker, guarded);
    disclaim(worker, guarded);
    shared_store(&worker->held, worker->held - 1);
    worker->type->unlock(guarded->lock, &worker->cpu);
}

static struct worker *find_worker(void *base, uint32_t id, struct arena *arena)
{
    const struct job_header *header = base;

    *arena = arena_at(base, &header->job);
    return &arena->workers[id];
}

void worker_interrupt(void *base, uint32_t id, enum interrupt interrupt)
{
    struct arena arena;
    struct worker *worker = find_worker(base, id, &arena);
    uint8_t took_interrupts = worker->takes_interrupts;

    CPU_ASSERT(&worker->cpu, worker->handlers[interrupt]);
    if (interrupt == INTERRUPT_TIMER && !worker->timer_repeats)
        shared_store(&worker->timer_is_set, false);
    shared_store(&worker->takes_interrupts, false);
    worker->handlers[interrupt](worker);
    shared_store(&worker->takes_interrupts, took_interrupts);
}

static void handle_tick(struct worker *worker)
{
    struct guarded *guarded = &worker->arena.locks[worker->arena.lock_count - 1];
    struct lock_order interrupted = worker->cpu.order;

    /* Handlers that queue behind preempted ones can take a whole period, and so bar the way out. */
    if (shared_load(&worker->stop) && !worker->job->tick_once)
        worker_set_timer(worker, 0, false);
    shared_store(&worker->in_tick, 1);
    worker->type->lock(guarded->lock, &worker->cpu);
    claim(worker, guarded);
    worker->counters.ticks++;
    do_work(worker->job->hold_count);
    disclaim(worker, guarded);
    worker->type->unlock(guarded->lock, &worker->cpu);
    shared_store(&worker->in_tick, 0);
    worker->cpu.order = interrupted;
    worker_end_interrupt(worker);
}

static void run_workload(struct worker *worker)
{
    const struct job *job = worker->job;
    const struct workload *workload = workload_at(job->workload);

    if (job->tick_ns) {
        worker_set_handler(worker, INTERRUPT_TIMER, handle_tick);
        worker_set_timer(worker, job->tick_ns, !job->tick_once);
    }
    for (uint64_t done = 0; !shared_load(&worker->stop) || done < job->rounds; done++) {
        if (job->log_capacity)
            record_prepare(worker);
        if (job->tick_once)
            worker_set_timer(worker, job->tick_ns, false);
        workload->step(worker);

        struct window window = current_window(worker);

        worker->results.ops += window.open_tsc != WINDOW_UNSET && window.close_tsc == WINDOW_UNSET;
    }
    if (job->tick_ns) {
        cpu_mask_ticks(&worker->cpu);
        worker_set_timer(worker, 0, false);
    }
}

void worker_main(void *base, uint32_t id, void *machine)
{
    struct arena arena;
    struct worker *worker = find_worker(base, id, &arena);
    const struct job *job = &arena.header->job;
    const struct program *program = *job->program ? program_named(job->program) : NULL;
    struct cpu *cpu = &worker->cpu;

    worker->machine = machine;
    worker->job = job;
    worker->type = lock_at(job->lock);
    worker->arena = arena;
    worker->random = job->seed * MAX_VCPUS + id;
    worker->log.spans = arena.spans + (size_t)id * job->log_capacity;
    cpu->id = id;
    cpu->count = job->vcpus;
    cpu->spin_count = job->spin_count;
    cpu->tau_count = job->tau_count;
    for (size_t i = 0; i < LOCK_TUNABLES; i++)
        cpu->tune[i] = job->tune[i];
    cpu->table = arena.table;
    cpu->first_state = arena.workers[0].cpu.state;
    cpu->state_stride = sizeof *worker;
    CPU_ASSERT(cpu, worker->type->bytes <= LOCK_BYTES);
    CPU_ASSERT(cpu, program || !*job->program);

    machine_ready(machine);
    if (program)
        program->run(worker);
    else
        run_workload(worker);
}
