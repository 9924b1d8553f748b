/*
 * The guest's half of --stalls: a flight recorder. Each lock remembers its latest turns. When one
 * follows a long wait or a long pause, those turns and the next few go to the holder's log, so the
 * logs hold the time around every stall and little else.
 */
#pragma once

#include "guest/platform.h"

enum span_kind { SPAN_TURN, SPAN_PASSING_TURN, SPAN_HALT, SPAN_KICK, SPAN_YIELD, SPAN_ANSWER };

struct span {
    uint64_t begin_tsc;    /* of the wait, halt, kick or yield, or of an answer's shootdown */
    uint64_t acquired_tsc; /* turns only */
    uint64_t end_tsc;      /* 0 for a turn whose holder has not let go */
    uint16_t turn;         /* the low bits of the lock's count, which show neighbours */
    uint16_t vcpu;
    uint16_t subject; /* the lock, or the vCPU that was kicked or awaited */
    uint16_t kind;
};

enum { RECENT_TURNS = 16 };

struct recent {
    _Alignas(CACHE_LINE) uint64_t logged_turns; /* turns below this need no more logging */
    uint64_t keep_until;                        /* turns below this go to a log */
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

/* Both run while the lock is held. */
void recorder_acquired(struct worker *worker, struct guarded *guarded, struct span turn);
void recorder_releasing(struct worker *worker, struct guarded *guarded);

/* Takes the log's next page fault now, outside any lock, where it stalls nobody. */
void recorder_prepare(const struct worker *worker);

void recorder_call(struct worker *worker, enum span_kind kind, uint32_t subject, uint64_t begin_tsc,
                   uint64_t end_tsc);

/* That vCPU has answered the shootdown under way. Only a slow answer is logged. */
void recorder_answered(struct worker *worker, uint32_t id);
