/* A stint is one guest's life: it wakes itself for a while, under some kinds of event. */
#pragma once

#include "harness/torture/events.h"
#include "harness/torture/watch.h"

struct tally {
    uint64_t wakes[WAKERS];
    uint64_t events[MOST_EVENTS];
    uint64_t in_gap[MOST_EVENTS]; /* those that fell between a kick and its HLT */
};

struct stint {
    uint64_t events;
    enum waker suspect; /* see struct waits */
    uint64_t seed;
    uint64_t length_ns;
    struct tally *tally;
    void (*show_progress)(void *context); /* called often, from another thread */
    void *context;

    /* What came of it. It is a skip if no page can be taken away, for example. */
    struct outcome outcome;
    struct loss loss;
    uint64_t elapsed_ns;  /* until its end, or until the loss was noticed */
    uint64_t last_events; /* those of the latest hold */
    char last_hold[256];  /* what happened in it, step by step */
};

/* The attempt has the host and the interrupt, and remembers how pages can be taken away. */
void stint_run(struct stint *stint, struct attempt *attempt);
