/* Timestamps turns, halts, kicks and yields, and logs them for --stalls. See recorder.h. */
#include "guest/worker.h"

enum { TURNS_AFTER_STALL = 4, PREPARE_SPANS = 4 * RECENT_TURNS };

static void log_span(struct worker *worker, const struct span *span)
{
    struct log *log = &worker->log;

    if (log->count < worker->job->log_capacity) {
        log->spans[log->count] = *span;
        /* Store the count after the span, because the host may stop this vCPU at any point. */
        shared_store(&log->count, log->count + 1);
    } else {
        log->lost++;
    }
}

static bool window_has_opened(const struct worker *worker)
{
    return shared_load(&worker->arena.header->window.open_tsc) != WINDOW_UNSET;
}

void recorder_acquired(struct worker *worker, struct guarded *guarded, struct span turn)
{
    struct recent *recent = &guarded->recent;
    uint64_t since_tsc =
        turn.begin_tsc < recent->acquired_tsc ? turn.begin_tsc : recent->acquired_tsc;

    if (turn.acquired_tsc - since_tsc > worker->job->stall_cycles && window_has_opened(worker))
        recent->keep_until = guarded->turns + 1 + TURNS_AFTER_STALL;
    recent->acquired_tsc = turn.acquired_tsc;
    turn.turn = (uint16_t)guarded->turns;
    recent->turns[guarded->turns % RECENT_TURNS] = turn;
}

void recorder_releasing(struct worker *worker, struct guarded *guarded)
{
    struct recent *recent = &guarded->recent;
    uint64_t turn = guarded->turns;

    recent->turns[turn % RECENT_TURNS].end_tsc = cpu_clock();
    if (turn >= recent->keep_until)
        return;
    for (uint64_t age = RECENT_TURNS; age--;)
        if (turn >= age && turn - age >= recent->logged_turns)
            log_span(worker, &recent->turns[(turn - age) % RECENT_TURNS]);
    recent->logged_turns = turn + 1;
}

void recorder_prepare(const struct worker *worker)
{
    uint64_t ahead = worker->log.count + PREPARE_SPANS;

    if (ahead < worker->job->log_capacity)
        shared_store(&worker->log.spans[ahead].kind, 0);
}

void recorder_call(struct worker *worker, enum span_kind kind, uint32_t subject, uint64_t begin_tsc,
                   uint64_t end_tsc)
{
    /* Log nothing from a tick handler, which could have interrupted log_span. */
    if (!worker->job->log_capacity || worker->in_tick || !window_has_opened(worker))
        return;
    log_span(worker, &(struct span){.begin_tsc = begin_tsc,
                                    .end_tsc = end_tsc,
                                    .vcpu = (uint16_t)worker->cpu.id,
                                    .subject = (uint16_t)subject,
                                    .kind = (uint16_t)kind});
}

void recorder_answered(struct worker *worker, uint32_t id)
{
    uint64_t begin_tsc = worker->began_tsc[TIMED_SHOOTDOWN];
    uint64_t end_tsc = cpu_clock();

    if (end_tsc - begin_tsc > worker->job->stall_cycles)
        recorder_call(worker, SPAN_ANSWER, id, begin_tsc, end_tsc);
}
