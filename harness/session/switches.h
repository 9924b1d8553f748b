/* The host's half of --stalls: when each of our threads got and lost its CPU. */
#pragma once

#include "harness/base/clock.h"
#include "harness/session/perf.h"

struct context_switch {
    uint64_t raw_ns;
    uint32_t tid;
    uint16_t cpu;
    bool is_out;
};

struct switch_trace {
    bool is_available;
    struct error why_not;
    struct perf_feed feed;
    struct context_switch *switches;
    size_t count;
    struct clock_pair begin, end; /* these tie the records' clock to the TSC */
};

/* Starts recording, or sets why_not. It needs no privilege at perf_event_paranoid 2. */
void switches_begin(struct switch_trace *trace, const cpu_set_t *cpus);
void switches_end(struct switch_trace *trace);
void switches_free(struct switch_trace *trace);

uint64_t switches_to_tsc(const struct switch_trace *trace, uint64_t raw_ns);
