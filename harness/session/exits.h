/*
 * Counts and times hardware VM exits, using the tracepoints kvm:kvm_exit and kvm:kvm_entry. Tracing
 * is needed because no KVM statistic counts pause-loop exits.
 *
 * All timestamps here are from CLOCK_MONOTONIC_RAW, like those in switches.h.
 */
#pragma once

#include "harness/base/units.h"
#include "harness/session/perf.h"

/*
 * The totals for one exit reason. An exit lasts until the thread's next VM entry. A thread's last
 * exit may have no entry after it, and is then counted but not timed.
 */
struct exit_tally {
    uint32_t reason;
    uint64_t count;
    uint64_t timed; /* how many of the exits have a duration */
    uint64_t total_ns, longest_ns;
};

struct exit_tallies {
    struct exit_tally *items;
    size_t count;
};

/* One pause-loop exit, and the VM entry that followed it. */
struct pause_exit {
    uint64_t exit_ns, entry_ns;
};

struct thread_exits {
    uint32_t tid;
    struct exit_tallies tallies;
    /*
     * The exit in the window that still awaits its VM entry. pending_exit_ns is 0 if there is none.
     */
    uint32_t pending_reason;
    uint64_t pending_exit_ns;

    struct pause_exit *pauses; /* the pause-loop exits, if keeps_pause_exits is set */
    size_t pause_count;
};

struct exit_trace {
    bool is_available;
    struct error why_not; /* why the trace is not available */
    bool is_amd;
    bool keeps_pause_exits;      /* keep each pause-loop exit, as well as the totals */
    const uint64_t *boundary_ns; /* the window's start and end, each 0 until it has passed */
    uint64_t exit_tracepoint_id;
    size_t reason_offset; /* the offset of exit_reason in the data of kvm:kvm_exit */
    struct perf_feed exits, entries;
    struct traced_event *events; /* read from the ring buffers, but not yet counted */
    size_t event_count;
    struct thread_exits *threads;
    size_t thread_count;
    uint64_t pauses_lost; /* pause-loop exits that there was no room to keep */
};

/*
 * Starts tracing, or sets why_not. The caller must first set is_amd, keeps_pause_exits and
 * boundary_ns.
 */
void exits_begin(struct exit_trace *trace, const cpu_set_t *cpus);

/*
 * exits_drain counts the events that have been traced so far. exits_end also stops the tracing. It
 * is safe to call either of them, or exits_free, on a trace that has not begun.
 */
void exits_drain(struct exit_trace *trace);
void exits_end(struct exit_trace *trace);
void exits_free(struct exit_trace *trace);

/* Returns a thread's exits. For a thread that had none, returns an empty structure, never NULL. */
const struct thread_exits *exits_of_thread(const struct exit_trace *trace, uint32_t tid);

/* Returns how many pause-loop exits the trace has counted for a thread so far. */
uint64_t exits_pause_loop_count(const struct exit_trace *trace, uint32_t tid);

/* Returns the totals over all threads, sorted by exit reason. The caller frees `items`. */
struct exit_tallies exits_in_all(const struct exit_trace *trace);

/* Opens an exact perf counter of the calling thread's pause-loop exits. Returns -1 on failure. */
int exits_open_pause_counter(const struct exit_trace *trace);

/* Returns the name that `perf kvm stat` uses for an exit reason. */
struct short_text exits_reason_name(const struct exit_trace *trace, uint32_t reason);
