/* The result of a session: its status, and what it measured during the window. */
#pragma once

#include "guest/worker.h"
#include "harness/session/counters.h"

enum status { STATUS_OK, STATUS_VIOLATION, STATUS_DEADLOCK, STATUS_FAULT, STATUS_INTERRUPTED };

/*
 * An array of counts has COUNTS elements. The counters of guest/counters.h come first, and the
 * events that the lock itself defines follow from FIRST_EVENT. NaN means that a count is not
 * available.
 */
enum { FIRST_EVENT = COUNTERS, COUNTS = FIRST_EVENT + LOCK_EVENTS };

/*
 * Returns the number of pause-loop exits if they were counted. Otherwise returns an estimate: all
 * exits except those for interrupts and port I/O.
 */
double pause_exits_in(const double counts[COUNTS]);

enum percentile { P50, P90, P99, P999, P9999, P100, PERCENTILES };

struct result {
    enum status status;
    uint64_t violations;
    double seconds;
    double counts[COUNTS]; /* the sums over all measured vCPUs */
    double jain;           /* Jain's fairness index of the measured vCPUs' operation counts */
    double times_ns[TIMED_KINDS][PERCENTILES];
    bool max_is_cut[TIMED_KINDS]; /* the longest time was cut short by a window boundary */
    double foreign_share; /* the share of the pCPUs' time that the vCPUs lost to other work */
    /*
     * A lower bound on the share of the pCPUs' time that an outer hypervisor took, from the start
     * of the warm-up to the end of the run.
     */
    double stolen_share;
    bool was_suspended; /* this process was stopped, frozen or paused */

    /*
     * The quota of this process's cgroup throttled the run. Time lost to other work then cannot be
     * told apart from throttled time.
     */
    bool was_throttled;
};
