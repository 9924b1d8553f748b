/*
 * Declares the flight recorder, which is the guest's half of --stalls.
 *
 * A *turn* is a vCPU's time with a lock, from acquiring it to releasing it. Each lock remembers its
 * latest turns. A *stall* is a long wait for the lock, or a long time between two acquisitions.
 * After a stall, the holders copy the remembered turns and the next few to their own logs. So the
 * logs hold the turns around every stall, and few others.
 */
#pragma once

#include "guest/platform.h"

enum span_kind { SPAN_TURN, SPAN_PASSING_TURN, SPAN_HALT, SPAN_KICK, SPAN_YIELD, SPAN_ANSWER };

/*
 * A span is one entry in a log. SPAN_PASSING_TURN is a turn that went ahead of a waiter, and
 * SPAN_ANSWER is the wait for one vCPU's answer to a TLB shootdown.
 */
struct span {
    uint64_t begin_tsc;    /* when the wait, halt, kick, yield or shootdown began */
    uint64_t acquired_tsc; /* turns only */
    uint64_t end_tsc;      /* 0 for a turn whose holder has not yet released the lock */
    uint16_t turn;         /* the low bits of the turn's number, to find consecutive turns */
    uint16_t vcpu;
    uint16_t subject; /* the lock, or the vCPU that was kicked or awaited */
    uint16_t kind;
};

enum { RECENT_TURNS = 16 };

/* Each lock has one of these, as a ring buffer of its latest turns. */
struct recent {
    _Alignas(CACHE_LINE) uint64_t logged_turns; /* turns below this need no more logging */
    uint64_t keep_until;                        /* a turn number: earlier turns must be logged */
    uint64_t acquired_tsc;
    _Alignas(CACHE_LINE) struct span turns[RECENT_TURNS];
};

struct log {
    struct span *spans;
    uint64_t count;
    uint64_t lost;
};

struct worker;
struct guarded;

/* The caller of these two functions must hold the lock. */
void recorder_acquired(struct worker *worker, struct guarded *guarded, struct span turn);
void recorder_releasing(struct worker *worker, struct guarded *guarded);

/*
 * Touches the log ahead of its end. The page fault then comes now, while no lock is held, and so
 * stalls no other vCPU.
 */
void recorder_prepare(const struct worker *worker);

/*
 * Logs a span that is not a turn: a call of cpu_halt, cpu_kick or cpu_yield, or the wait for an
 * answer.
 */
void recorder_call(struct worker *worker, enum span_kind kind, uint32_t subject, uint64_t begin_tsc,
                   uint64_t end_tsc);

/* Notes that vCPU `id` has answered the current shootdown. Only a slow answer is logged. */
void recorder_answered(struct worker *worker, uint32_t id);
