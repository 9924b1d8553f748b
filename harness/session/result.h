/* What a session measured. */
#pragma once

#include "guest/worker.h"

enum status { STATUS_OK, STATUS_VIOLATION, STATUS_DEADLOCK, STATUS_FAULT, STATUS_INTERRUPTED };

/* What is counted for each vCPU within the window. A NaN is a count that the host does not give. */
enum tally {
    TALLY_OPS,
    TALLY_ACQUISITIONS,
    TALLY_OUT_OF_ORDER,
    TALLY_STOPPED, /* 1 for a vCPU that did not finish */
    TALLY_HALTS,
    TALLY_KICKS,
    TALLY_KICK_CYCLES,
    TALLY_WAKES,
    TALLY_WAKE_CYCLES,
    TALLY_YIELDS,
    TALLY_TICKS,
    TALLY_DISPLACED,
    TALLY_IDLES,
    TALLY_LATE_CYCLES,
    TALLY_IPIS_SENT,
    TALLY_IPIS_TAKEN,
    TALLY_DEFERRED_FLUSHES,
    TALLY_RUN_NS,
    TALLY_STEAL_NS,
    TALLY_PREEMPTIONS,
    TALLY_EXITS,
    TALLY_HALT_EXITS,
    TALLY_HYPERCALL_EXITS,
    TALLY_IO_EXITS,
    TALLY_IRQ_EXITS,
    TALLY_PAUSE_EXITS,
    TALLY_USERSPACE_EXITS,
    TALLY_EVENTS, /* the lock's own */
    TALLIES = TALLY_EVENTS + LOCK_EVENTS,
};

/* Pause-loop exits if they were counted, else every exit but interrupts and port I/O. */
double pause_exits_in(const double tallies[TALLIES]);

enum percentile { P50, P90, P99, P999, P9999, P100, PERCENTILES };

struct result {
    enum status status;
    uint64_t violations;
    double seconds;
    double tallies[TALLIES]; /* over all measured vCPUs */
    double jain;
    double times_ns[TIMED_KINDS][PERCENTILES];
    double foreign_share; /* of the pCPUs' time, which went to other work */
    double stolen_share;  /* the part of that which a hypervisor under this host took */
    bool was_suspended;   /* this process was stopped, frozen or paused */
    bool was_throttled;   /* by a cgroup's quota, which also hides any other work */
};
