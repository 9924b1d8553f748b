/* Ways to choose moves: all of them, at random, or as a schedule says. */
#pragma once

#include "tests/explorer/sim.h"

struct finding {
    const char *failure; /* NULL if there was none */
    char schedule[4096];
    uint64_t runs;
};

/* Every schedule with at most this many preemptions and odd moves. */
struct finding search_all(const struct setup *setup, unsigned preemptions, unsigned oddities);
struct finding search_randomly(const struct setup *setup, uint64_t seed, uint64_t runs);

/* A schedule is moves such as "r0x3,d1,r1": a kind, a vCPU, and perhaps a repeat count. */
const char *replay(const struct setup *setup, const char *schedule, FILE *trace);
