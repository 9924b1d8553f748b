/* The guests' logs and the host's context switches, joined on the host's TSC. */
#pragma once

#include "harness/session/session.h"

/* Where two hold at once, the earlier one is what the vCPU is doing. */
enum state { STATE_HALTED, STATE_PREEMPTED, STATE_KICKING, STATE_HOLDING, STATE_SPINNING, STATES };

extern const char *const state_names[STATES];

struct interval {
    uint64_t begin;
    uint64_t end;
    uint32_t tag; /* the vCPU thread on a pCPU, or as struct track says */
};

/* In order, and not overlapping. */
struct intervals {
    struct interval *items;
    size_t count;
};

/*
 * STATE_PREEMPTED lists all the time off a CPU, halted or not, and its tag is the pCPU that was
 * left. A spin's tag is its lock. That of a kick or an answer is the other vCPU thread.
 */
struct track {
    struct intervals states[STATES];
    struct intervals yields;
    struct intervals
        answers; /* in the order of their ends; those of one shootdown begin together */
};

/* A wait that never ended, or a hold. */
#define STILL_OPEN UINT64_MAX

struct timeline {
    const struct session *session;
    struct interval window;
    struct track *tracks;                /* one for each vCPU thread */
    struct intervals pcpus[CPU_SETSIZE]; /* who ran */
    struct span *turns; /* by lock, then time; locks and vCPUs are numbered across all VMs */
    size_t turn_count;
    uint32_t locks_per_vm;
    uint64_t lost_spans;
};

struct timeline *timeline_build(const struct session *session);
void timeline_free(struct timeline *timeline);

/* Whether no turn of the lock is missing from the logs between these two. */
bool turn_follows(const struct span *turn, const struct span *previous);

/* A stretch with a margin on each side, as far as the window goes. */
struct interval timeline_around(const struct timeline *timeline, uint64_t begin, uint64_t end,
                                uint64_t margin);

/* Sorts, and joins those that overlap. */
void intervals_normalise(struct intervals *intervals);

/* The index of the first that ends after `at`, or the count. */
size_t intervals_seek(const struct intervals *intervals, uint64_t at);
const struct interval *intervals_at(const struct intervals *intervals, uint64_t at); /* or NULL */
uint64_t intervals_overlap(const struct intervals *intervals, uint64_t begin, uint64_t end);

/* Advances *stretch to the track's next stretch in one state before `until`. STATES if none. */
enum state track_next(const struct track *track, struct interval *stretch, uint64_t until);
