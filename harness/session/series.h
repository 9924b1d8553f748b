/* Each measured vCPU's counters at the end of each --interval, read with no exit of that vCPU. */
#pragma once

#include "guest/counters.h"

#include <sched.h>
#include <stdbool.h>
#include <stddef.h>

enum { SERIES_COUNTERS = 12 };

struct series_counter {
    enum counter_id id;
    const char *name; /* its path in an element of a record's "vcpus" */
};

extern const struct series_counter series_counters[SERIES_COUNTERS];

/* Since the window opened. NaN is "not given". */
struct series_sample {
    double counts[SERIES_COUNTERS];
};

struct time_series {
    bool is_sampling;
    int timer_fd;
    cpu_set_t cpus_before; /* of the session's own thread */
    bool has_own_cpu;
    double *seconds; /* the end of each interval */
    size_t count;
    struct series_sample *samples; /* interval by interval */
    size_t sample_count;
};

struct error;
struct session;

/* All of these do nothing if the plan has no interval. */
bool series_begin(struct session *session, struct error *error);
void series_start_timer(const struct session *session);
void series_sample_if_due(struct session *session);
void series_end(struct session *session);

/* Adds the last interval, which ends with the window's totals. */
void series_close(struct session *session);

/* Within that interval alone. `counter` is an index of series_counters. */
double series_growth(const struct session *session, size_t interval, size_t runner, size_t counter);
