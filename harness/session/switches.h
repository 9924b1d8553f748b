/*
 * Traces when each of this process's threads was scheduled in and out. --stalls combines this trace
 * with the guest's own log.
 */
#pragma once

#include "harness/base/clock.h"
#include "harness/session/perf.h"

struct context_switch {
    uint64_t raw_ns; /* CLOCK_MONOTONIC_RAW */
    uint32_t tid;
    uint16_t cpu;
    bool is_out; /* the thread left the CPU */
};

struct switch_trace {
    bool is_available;
    struct error why_not; /* why the trace is not available */
    struct perf_feed feed;
    struct context_switch *switches;
    size_t count;
    struct clock_pair begin, end; /* readings of both clocks, for switches_to_tsc */
};

/* Starts recording, or sets why_not. Recording needs no privilege if perf_event_paranoid is 2. */
void switches_begin(struct switch_trace *trace, const cpu_set_t *cpus);
void switches_end(struct switch_trace *trace);
void switches_free(struct switch_trace *trace);

/* Converts a CLOCK_MONOTONIC_RAW time to the host's TSC. Call this after switches_end. */
uint64_t switches_to_tsc(const struct switch_trace *trace, uint64_t raw_ns);
