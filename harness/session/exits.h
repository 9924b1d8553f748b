/* Hardware exits, from the kvm:kvm_exit tracepoint. No KVM statistic counts pause-loop exits. */
#pragma once

#include "harness/base/units.h"
#include "harness/session/perf.h"

enum { EXIT_REASONS = 0x410 }; /* SVM's codes reach 0x403 */

struct exit_trace {
    bool is_available;
    struct error why_not;
    bool is_amd;
    uint64_t tracepoint;
    size_t reason_offset;
    const uint64_t *edge_ns; /* the window; an edge is 0 until it passes */
    struct perf_feed feed;
    uint64_t by_reason[EXIT_REASONS + 1]; /* the last is for any other code */
};

/* Starts counting by reason, or sets why_not. */
void exits_begin(struct exit_trace *trace, const cpu_set_t *cpus, bool is_amd,
                 const uint64_t *edge_ns);

/* An exact counter of the calling thread's pause-loop exits, or -1. */
int exits_open_pause_counter(const struct exit_trace *trace);

/* The name that perf kvm stat has for an index of by_reason. */
struct short_text exits_reason_name(const struct exit_trace *trace, uint32_t code);
