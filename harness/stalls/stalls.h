/* Stretches in which someone waits and a lock does not change hands, each with its cause. */
#pragma once

#include "harness/stalls/boosts.h"

#include <stdio.h>

enum cause { CAUSE_HOLDER, CAUSE_WAITER, CAUSE_WAKEUP, CAUSE_OTHER, CAUSES };

extern const char *const cause_names[CAUSES];

struct stall {
    uint64_t begin_tsc;
    uint64_t end_tsc;
    enum cause cause;       /* the paper's, if there are no context switches to go by */
    enum cause paper_cause; /* holder or waiter */
    uint16_t lock;
    uint16_t holder; /* the vCPU thread that had the lock last */
    uint16_t waiter; /* the one that was to have it next */
};

/* A NaN is what the paper's method cannot tell. */
struct stall_counts {
    double by_cause[CAUSES];
    double lost_ns[CAUSES];
    double by_paper[CAUSES];
    double agreed, agreed_ns; /* where the two methods name the same cause */
    uint64_t lost_events;

    /* Preempted waiters, by the acquisitions between their return and their turn. */
    uint64_t returns[RECENT_TURNS];
};

struct stalls {
    struct timeline *timeline;
    struct stall *items; /* the longest first */
    size_t count;
    struct stall_counts counts;
    struct boost_counts boosts[TRIGGERS];
};

struct stalls stalls_find(const struct session *session);
void stalls_free(struct stalls *stalls);

/* Trace Event JSON. `title` is the run's command. */
void stalls_write_trace(const struct stalls *stalls, const char *title, FILE *out);
