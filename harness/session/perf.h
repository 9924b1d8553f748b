/* Records from perf_event_open about this process's threads, with one ring for each pCPU. */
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

struct perf_feed {
    void (*consume)(void *context, const struct perf_event_header *record, uint16_t cpu);
    void *context;
    struct perf_ring *rings;
    size_t count;
    size_t ring_bytes;
    uint64_t lost;
};

/* For the calling thread, on one CPU or with -1 on any. Gives a descriptor, or -1 and errno. */
int perf_open(struct perf_event_attr *attributes, int cpu);

/* Covers the threads that are started afterwards. */
bool perf_begin(struct perf_feed *feed, struct perf_event_attr attributes, const cpu_set_t *cpus,
                struct error *error);

/* Both do nothing to a feed that is not open. */
void perf_drain(struct perf_feed *feed);
void perf_end(struct perf_feed *feed);
