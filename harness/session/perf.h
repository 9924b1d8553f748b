/*
 * Reads perf_event_open records about this process's threads, from one ring buffer for each pCPU.
 */
#pragma once

#include "vmm/error.h"

#include <linux/perf_event.h>
#include <sched.h>
#include <stdint.h>

struct perf_ring {
    int fd;
    uint16_t cpu;
    struct perf_event_mmap_page *page;
};

/* A feed is one perf event that is open on several pCPUs, with a callback for its records. */
struct perf_feed {
    void (*consume)(void *context, const struct perf_event_header *record, uint16_t cpu);
    void *context;
    struct perf_ring *rings;
    size_t ring_count;
    size_t ring_bytes;
    uint64_t lost; /* how many records were dropped */
};

/*
 * Opens an event for the calling thread on one CPU, or on any CPU if `cpu` is -1. Returns a
 * descriptor, or -1 with errno set.
 */
int perf_open(struct perf_event_attr *attributes, int cpu);

/* Opens a feed for the calling thread. Threads that it starts afterwards inherit the event. */
bool perf_begin(struct perf_feed *feed, struct perf_event_attr attributes, const cpu_set_t *cpus,
                struct error *error);

/*
 * perf_drain passes each new record to the callback. perf_end also closes the feed. Neither does
 * anything to a feed that is not open.
 */
void perf_drain(struct perf_feed *feed);
void perf_end(struct perf_feed *feed);
