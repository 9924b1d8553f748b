/*
 * Runs the torture test: iterations for a given time, and after a lost wake-up a search for its
 * cause.
 */
#pragma once

#include "harness/smoke/score.h"

struct torture {
    uint64_t events;
    uint64_t duration_ns;
    uint64_t seed;
    /* Flags for the command that repeats a loss. A space precedes each flag. */
    const char *machine_flags;
};

/* These return how many test points torture_run will add, and how long it can run at most. */
size_t torture_count(const struct torture *torture);
uint64_t torture_longest_ns(const struct torture *torture);

void torture_run(const struct torture *torture, const struct host *host, int interrupt_fd,
                 struct score *score);
