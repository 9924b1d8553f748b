/*
 * Hardware exits and what they cost, from the tracepoints kvm:kvm_exit and kvm:kvm_entry. No KVM
 * statistic counts pause-loop exits.
 */
#pragma once

#include "harness/base/units.h"
#include "harness/session/perf.h"

/* The exits of one reason. A time lasts until the next entry, and the last exit may have none. */
struct exit_tally {
    uint32_t reason;
    uint64_t count, timed;
    uint64_t total_ns, longest_ns;
};

struct exit_tallies {
    struct exit_tally *items;
    size_t count;
};

/* All times here are of CLOCK_MONOTONIC_RAW, as the context switches' are. */
struct pause_exit {
    uint64_t exit_ns, entry_ns;
};

struct thread_exits {
    uint32_t tid;
    struct exit_tallies tallies;
    uint32_t open_reason;
    uint64_t open_ns; /* of an exit in the window that has no entry yet, or 0 */
    struct pause_exit *pauses;
    size_t pause_count;
};

struct exit_trace {
    bool is_available;
    struct error why_not;
    bool is_amd;
    bool keeps_pauses;       /* each one, and not just their tally */
    const uint64_t *edge_ns; /* the window; an edge is 0 until it passes */
    uint64_t tracepoint;
    size_t reason_offset;
    struct perf_feed exits, entries;
    struct traced_event *events; /* read from the rings, and not yet counted */
    size_t event_count;
    struct thread_exits *threads;
    size_t thread_count;
    uint64_t pauses_lost;
};

/* Starts tracing, or sets why_not. The caller has filled in is_amd, keeps_pauses and edge_ns. */
void exits_begin(struct exit_trace *trace, const cpu_set_t *cpus);

/* Counts what has been traced so far. These three do nothing to a trace that has not begun. */
void exits_drain(struct exit_trace *trace);
void exits_end(struct exit_trace *trace);
void exits_free(struct exit_trace *trace);

/* Never NULL. A thread that had no exit has an empty one. */
const struct thread_exits *exits_of_thread(const struct exit_trace *trace, uint32_t tid);
uint64_t exits_for_pause(const struct exit_trace *trace, uint32_t tid);

/* Over all threads, and in the order of the reasons. The caller frees the items. */
struct exit_tallies exits_in_all(const struct exit_trace *trace);

/* An exact counter of the calling thread's pause-loop exits, or -1. */
int exits_open_pause_counter(const struct exit_trace *trace);

/* The name that perf kvm stat has for it. */
struct short_text exits_reason_name(const struct exit_trace *trace, uint32_t reason);
