/* Implements --idle: a vCPU halts between operations, until the LAPIC timer or the VMM wakes it. */
#include "guest/machine.h"
#include "guest/worker.h"

/*
 * The timers and the TSC may disagree by 1 part in IDLE_TOLERANCE, so an idle time may end that
 * much early.
 */
enum { IDLE_TOLERANCE = 64 };

void worker_idle(struct worker *worker)
{
    shared_store(&worker->is_idle, true);
    cpu_halt(&worker->cpu);
    shared_store(&worker->is_idle, false);
}

/*
 * Halts once, for up to `ns`. If the job has ticks, they occupy the LAPIC timer. So `ns` is ignored
 * and the next tick ends the halt, as in a kernel without NO_HZ.
 */
static void idle_for_at_most(struct worker *worker, uint32_t ns)
{
    if (!worker->job->has_timer) {
        machine_limit_halts(worker->machine, ns);
        worker_idle(worker);
        machine_limit_halts(worker->machine, 0);
        return;
    }
    if (!worker->job->tick_ns)
        worker_set_handler(worker, INTERRUPT_TIMER, worker_end_interrupt);
    cpu_mask_ticks(&worker->cpu);
    if (!worker->job->tick_ns && !shared_load(&worker->timer_is_set))
        worker_set_timer(worker, ns, false);
    if (shared_load(&worker->timer_is_set))
        worker_idle(worker);
    cpu_unmask_ticks(&worker->cpu);
}

/*
 * An IPI, a tick or a leftover kick can end a halt early, so one idle time may need several halts.
 */
uint64_t worker_rest(struct worker *worker, uint64_t since_tsc)
{
    const struct job *job = worker->job;
    uint64_t until_tsc = since_tsc + job->idle_cycles;
    uint64_t now_tsc = since_tsc;

    while (now_tsc + job->idle_cycles / IDLE_TOLERANCE < until_tsc && !shared_load(&worker->stop)) {
        uint64_t left_ns = (until_tsc - now_tsc) * job->idle_ns / job->idle_cycles;

        idle_for_at_most(worker, left_ns ? (uint32_t)left_ns : 1);
        now_tsc = cpu_clock();
    }
    worker->counts[COUNTER_IDLES]++;
    worker->counts[COUNTER_LATE_CYCLES] += now_tsc > until_tsc ? now_tsc - until_tsc : 0;
    return now_tsc;
}
