/* What a session measured. */
#pragma once

#include "guest/worker.h"
#include "harness/session/counters.h"

enum status { STATUS_OK, STATUS_VIOLATION, STATUS_DEADLOCK, STATUS_FAULT, STATUS_INTERRUPTED };

/* A vCPU's counts are those of the counters, and then of its lock's events. NaN is "not given". */
enum { FIRST_EVENT = COUNTERS, COUNTS = FIRST_EVENT + LOCK_EVENTS };

/* Pause-loop exits if they were counted, else every exit but interrupts and port I/O. */
double pause_exits_in(const double counts[COUNTS]);

enum percentile { P50, P90, P99, P999, P9999, P100, PERCENTILES };

struct result {
    enum status status;
    uint64_t violations;
    double seconds;
    double counts[COUNTS]; /* over all measured vCPUs */
    double jain;
    double times_ns[TIMED_KINDS][PERCENTILES];
    bool max_is_cut[TIMED_KINDS]; /* by an edge of the window */
    double foreign_share;         /* of the pCPUs' time, which went to other work */
    double stolen_share;          /* the part of that which a hypervisor under this host took */
    bool was_suspended;           /* this process was stopped, frozen or paused */
    bool was_throttled;           /* by a cgroup's quota, which also hides any other work */
};
