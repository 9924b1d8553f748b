/*
 * The time series for --interval: each measured vCPU's counters at the end of each interval.
 * Reading the counters causes no VM exit, provided that the supervisor has a CPU of its own.
 */
#pragma once

#include "guest/counters.h"

#include <sched.h>
#include <stdbool.h>
#include <stddef.h>

enum { SERIES_COUNTERS = 12 };

struct series_counter {
    enum counter_id id;
    const char *name; /* the counter's JSON path within an element of a record's "vcpus" */
};

extern const struct series_counter series_counters[SERIES_COUNTERS];

/* One vCPU's counts since the start of the window. NaN means that a count is not available. */
struct series_sample {
    double counts[SERIES_COUNTERS];
};

struct time_series {
    bool is_sampling;
    int timer_fd;
    cpu_set_t saved_affinity; /* the supervisor's affinity before series_begin */
    bool has_own_cpu;         /* the supervisor runs on a CPU that no vCPU uses */
    double *seconds;          /* when each interval ended, measured from the start of the window */
    size_t count;             /* the number of intervals, and so the length of `seconds` */
    struct series_sample *samples; /* for each interval in order, one for each measured vCPU */
    size_t sample_count;           /* the length of `samples` */
};

struct error;
struct session;

/* These four functions run on the supervisor, and do nothing if the plan has no interval. */
bool series_begin(struct session *session, struct error *error);
void series_start_timer(const struct session *session);
void series_sample_if_due(struct session *session);
void series_end(struct session *session);

/*
 * Adds the last interval, whose samples are the totals for the window. Call this after
 * session_add_up.
 */
void series_add_last_interval(struct session *session);

/* Returns how much a vCPU's counter grew in one interval. `counter` indexes series_counters. */
double series_growth(const struct session *session, size_t interval, size_t thread_index,
                     size_t counter);
