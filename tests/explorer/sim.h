/*
 * A simulated x86 machine that runs the real lock sources, one shared access at a time. It has
 * store buffers, latched kicks, spurious wakes and ticks, and a chooser decides what happens next.
 */
#pragma once

#include "guest/lock.h"

#include <stdio.h>

enum { SIM_CPUS = 6, SIM_LOCKS = 5, SIM_MAX_MOVES = 5 * SIM_CPUS };

/*
 * A vCPU's program is a string. A to E take the five locks, and a to e release them. T tries
 * lock 0, and releases it if it got it. H does what a tick's handler does, on lock 1. After N, each
 * wait for a lock is interrupted by a handler that takes the next, as with Linux's nested contexts.
 */
struct setup {
    const struct lock_type *type;
    const char *programs[SIM_CPUS];
    uint16_t first_ticket;
    uint64_t spin_count, tau_count, tune[LOCK_TUNABLES];
    uint64_t long_spin_count; /* for every second vCPU, unless it is 0 */
    unsigned on_node_1;       /* a set of vCPUs; the rest are on node 0 */
    enum sim_clock { CLOCK_STEADY, CLOCK_SLOW, CLOCK_FAST } clock; /* see cpu_clock */
    bool others_seem_preempted;
    bool has_ticks;
    bool expects_fifo;
};

struct move {
    enum {
        MOVE_RUN = 'r',   /* the vCPU makes its next access */
        MOVE_DELAY = 'd', /* likewise, but the store stays in its buffer */
        MOVE_FLUSH = 'f', /* its oldest buffered store reaches memory */
        MOVE_WAKE = 'w',  /* its halt ends for no reason */
        MOVE_TICK = 't',  /* it takes a tick */
    } kind;
    uint8_t cpu;
    bool preempts; /* it leaves a vCPU that could have gone on */
    bool is_odd;   /* a delay, a wake or a tick */
};

/* Gives a move's index, or -1 to abandon the run. The first move is never odd or a preemption. */
typedef int chooser(void *context, const struct move *moves, int count);

/* Gives what went wrong, or NULL. With a trace, it narrates each step. */
const char *sim_run(const struct setup *setup, chooser *choose, void *context, FILE *trace);

/* What locks have asked for, in all runs since this was cleared. */
enum { ASKED_IF_PREEMPTED = 1, ASKED_FOR_NODE = 2, ASKED_FOR_CLOCK = 4 };
extern unsigned sim_asked;

/* The lines that have run, of a lock that is built for coverage. */
extern bool sim_lines_run[LOCK_LINES];

/* For choosers. Runs that reach the same hash have the same futures. */
uint64_t sim_hash(void);

struct sim_view {
    uint64_t acquisitions, releases, relaxes;
    uint64_t last_turn; /* of its latest acquisition, among all vCPUs', from 1 */
    const uint64_t *events;
};

struct sim_view sim_view(unsigned cpu);
