/* An iteration boots one guest, whose vCPUs wake each other for a while under a set of events. */
#pragma once

#include "harness/torture/events.h"
#include "harness/torture/watch.h"

struct tally {
    uint64_t wakes[WAKERS];
    uint64_t events[MAX_EVENTS];
    uint64_t in_gap[MAX_EVENTS]; /* The events that fell between a kick and its HLT. */
};

struct iteration {
    uint64_t events;
    enum waker suspect; /* See struct waits. */
    uint64_t seed;
    uint64_t length_ns;
    struct tally *tally;
    void (*show_progress)(void *context); /* Another thread calls this often. */
    void *context;

    /*
     * The remaining fields are results. The outcome is a skip if no page can be taken away, for
     * example.
     */
    struct outcome outcome;
    struct loss loss;
    /* The time until the iteration ended, or until the loss was noticed. */
    uint64_t elapsed_ns;
    uint64_t last_events; /* The events of the latest hold (see waits.h). */
    char last_hold[256];  /* What happened in the latest hold, step by step. */
};

/*
 * Runs one iteration. The attempt supplies the host and interrupt_fd, and remembers which of the
 * pager's methods KVM has refused.
 */
void iteration_run(struct iteration *iteration, struct attempt *attempt);
