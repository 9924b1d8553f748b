/*
 * The measuring loop, which runs a workload's operations on one vCPU and times them. The loop
 * itself writes only this vCPU's worker and log, and the struct guarded of a lock that it holds.
 */
#include "guest/machine.h"
#include "guest/program.h"
#include "guest/workload.h"

void worker_count_time(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc)
{
    struct worker_results *results = &worker->results;
    uint64_t begin_tsc = worker->began_tsc[timed];

    if (end_tsc >= window.open_tsc && begin_tsc < window.close_tsc) {
        uint64_t from_tsc = begin_tsc > window.open_tsc ? begin_tsc : window.open_tsc;
        uint64_t to_tsc = end_tsc < window.close_tsc ? end_tsc : window.close_tsc;
        uint64_t cycles = to_tsc > from_tsc ? to_tsc - from_tsc : 0;

        results->times[timed].counts[histogram_bucket(cycles)]++;
        if (cycles > results->max_cycles[timed]) {
            results->max_cycles[timed] = cycles;
            results->max_is_cut[timed] = from_tsc > begin_tsc || to_tsc < end_tsc;
        }
    }
}

void worker_end_timing(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc)
{
    worker_count_time(worker, timed, window, end_tsc);
    shared_store(&worker->began_tsc[timed], 0);
}

/* mark_owner and clear_owner detect two vCPUs in one critical section. */
static void mark_owner(struct worker *worker, struct guarded *guarded)
{
    if (shared_load(&guarded->owner))
        count_up(&worker->violations);
    shared_store(&guarded->owner, worker->cpu.id + 1);
}

static void clear_owner(struct worker *worker, struct guarded *guarded)
{
    if (shared_load(&guarded->owner) != worker->cpu.id + 1)
        count_up(&worker->violations);
    shared_store(&guarded->turns, guarded->turns + 1);
    shared_store(&guarded->owner, 0);
}

static struct guarded *record_acquisition(struct worker *worker, uint32_t lock)
{
    uint64_t now_tsc = cpu_clock();
    struct guarded *guarded = &worker->arena.locks[lock];
    struct window window = worker_window(worker);
    bool passed = worker->cpu.order.passed;

    /*
     * `held` rises before any guarded count changes, and falls only afterwards. So if the host
     * stops this vCPU in between, the audit knows to allow for a half-done critical section.
     */
    shared_store(&worker->held, worker->held + 1);
    mark_owner(worker, guarded);
    worker->acquisitions++;
    if (worker->type->queue == QUEUE_TICKETS)
        passed = ledger_enter(&guarded->ledger, &worker->cpu.order, worker->type->ticket_bits);
    worker->cpu.order = (struct lock_order){0};
    if (now_tsc >= window.open_tsc && now_tsc < window.close_tsc) {
        worker->results.acquisitions++;
        worker->results.out_of_order += passed;
    }
    if (worker->job->log_capacity)
        recorder_acquired(worker, guarded,
                          (struct span){.begin_tsc = worker->began_tsc[TIMED_WAIT],
                                        .acquired_tsc = now_tsc,
                                        .vcpu = (uint16_t)worker->cpu.id,
                                        .subject = (uint16_t)lock,
                                        .kind = passed ? SPAN_PASSING_TURN : SPAN_TURN});
    worker_end_timing(worker, TIMED_WAIT, window, now_tsc);
    return guarded;
}

struct guarded *acquire(struct worker *worker, uint32_t lock)
{
    worker->wait_lock = lock;
    shared_store(&worker->began_tsc[TIMED_WAIT], cpu_clock());
    worker->type->lock(worker->arena.locks[lock].lock, &worker->cpu);
    return record_acquisition(worker, lock);
}

struct guarded *try_acquire(struct worker *worker, uint32_t lock)
{
    uint64_t begin_tsc = cpu_clock();

    if (!worker->type->trylock(worker->arena.locks[lock].lock, &worker->cpu))
        return NULL;
    worker->wait_lock = lock;
    worker->began_tsc[TIMED_WAIT] = begin_tsc;
    return record_acquisition(worker, lock);
}

void release(struct worker *worker, uint32_t lock)
{
    struct guarded *guarded = &worker->arena.locks[lock];

    if (worker->job->log_capacity)
        recorder_releasing(worker, guarded);
    clear_owner(worker, guarded);
    shared_store(&worker->held, worker->held - 1);
    worker->type->unlock(guarded->lock, &worker->cpu);
}

static void handle_tick(struct worker *worker)
{
    struct guarded *guarded = &worker->arena.locks[worker->arena.lock_count - 1];
    struct lock_order interrupted = worker->cpu.order;

    /*
     * A handler that queues behind preempted handlers can take a whole tick period. The vCPU might
     * then never get back to its loop and see `stop`, so stop the timer here.
     */
    if (shared_load(&worker->stop) && !worker->job->tick_once)
        worker_set_timer(worker, 0, false);
    shared_store(&worker->in_tick, 1);
    worker->type->lock(guarded->lock, &worker->cpu);
    mark_owner(worker, guarded);
    worker->counts[COUNTER_TICKS]++;
    do_work(worker->job->hold_count);
    clear_owner(worker, guarded);
    worker->type->unlock(guarded->lock, &worker->cpu);
    shared_store(&worker->in_tick, 0);
    worker->cpu.order = interrupted;
    worker_end_interrupt(worker);
}

/*
 * Runs and times one operation, and returns when it ended. The next operation begins at that same
 * time, so any time off the pCPU is counted in some operation.
 */
static uint64_t run_operation(struct worker *worker, const struct workload *workload,
                              uint64_t begin_tsc)
{
    shared_store(&worker->began_tsc[TIMED_OP], begin_tsc);
    if (worker->job->only_computes)
        do_work(worker->job->hold_count + worker->job->think_count);
    else
        workload->step(worker);

    uint64_t end_tsc = cpu_clock();
    struct window window = worker_window(worker);

    worker->results.ops += window.open_tsc != WINDOW_UNSET && window.close_tsc == WINDOW_UNSET;
    worker_end_timing(worker, TIMED_OP, window, end_tsc);
    return end_tsc;
}

static void run_workload(struct worker *worker, const struct workload *workload)
{
    const struct job *job = worker->job;
    uint64_t now_tsc = cpu_clock();

    if (job->tick_ns) {
        worker_set_handler(worker, INTERRUPT_TIMER, handle_tick);
        worker_set_timer(worker, job->tick_ns, !job->tick_once);
    }
    for (uint64_t done = 0; !shared_load(&worker->stop) || done < job->min_ops; done++) {
        if (job->log_capacity)
            recorder_prepare(worker);
        if (job->tick_once)
            worker_set_timer(worker, job->tick_ns, false);
        now_tsc = run_operation(worker, workload, now_tsc);
        if (job->idle_ns)
            now_tsc = worker_rest(worker, now_tsc);
    }
    /*
     * Count the time since the last operation too, because the vCPU may have been preempted from
     * then until after the window closed.
     */
    shared_store(&worker->began_tsc[TIMED_OP], now_tsc);
    worker_end_timing(worker, TIMED_OP, worker_window(worker), cpu_clock());
    if (workload->leave)
        workload->leave(worker);
    if (job->tick_ns) {
        cpu_mask_ticks(&worker->cpu);
        worker_set_timer(worker, 0, false);
    }
}

void worker_main(void *base, uint32_t id, void *machine)
{
    const struct job *job = &((const struct job_header *)base)->job;
    struct arena arena = arena_at(base, job);
    struct worker *worker = &arena.workers[id];
    const struct program *program = *job->program ? program_named(job->program) : NULL;
    const struct workload *workload = workload_named(job->workload);
    struct cpu *cpu = &worker->cpu;

    worker->machine = machine;
    worker->job = job;
    worker->type = lock_named(job->lock);
    worker->arena = arena;
    worker->random = job->seed * MAX_VCPUS + id;
    worker->lock_random = ~worker->random;
    worker->log.spans = arena.spans + (size_t)id * job->log_capacity;
    cpu->id = id;
    cpu->count = job->vcpus;
    /* The host has already set node_count if it knows the NUMA layout. */
    if (!cpu->node_count)
        cpu->node_count = 1;
    cpu->spin_count = job->spin_count;
    cpu->tau_count = job->tau_count;
    for (size_t i = 0; i < LOCK_TUNABLES; i++)
        cpu->tune[i] = job->tune[i];
    cpu->yields_are_directed = job->yields_are_directed;
    cpu->tsc_khz = job->tsc_khz;
    cpu->table = arena.table;
    cpu->first_state = arena.workers[0].cpu.state;
    cpu->state_stride = sizeof *worker;
    CPU_ASSERT(cpu, worker->type->bytes <= LOCK_BYTES);
    CPU_ASSERT(cpu, program || !*job->program);
    if (worker->type->init_cpu)
        worker->type->init_cpu(cpu);
    if (workload->take_ipi)
        worker_set_handler(worker, INTERRUPT_IPI, workload->take_ipi);

    machine_ready(machine);
    if (program)
        program->run(worker);
    else
        run_workload(worker, workload);
}
