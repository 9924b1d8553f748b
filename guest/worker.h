/* One vCPU's share of a job: its view of the locks, and all that it measures. */
#pragma once

#include "guest/histogram.h"
#include "guest/job.h"
#include "guest/ledger.h"
#include "guest/lock.h"
#include "guest/recorder.h"

/* A lock, and on the next cache line what only its holder writes. */
struct guarded {
    _Alignas(2 * CACHE_LINE) uint8_t lock[LOCK_BYTES];
    uint32_t owner;   /* the holder's id + 1, or 0 */
    uint64_t turns;   /* acquisitions so far, counted without atomics */
    uint64_t data[3]; /* the workload's */
    struct ledger ledger;
    struct recent recent;
};

/* These count from boot. The host samples them at each edge of the window. */
struct worker_counters {
    uint64_t halts;
    uint64_t kicks;
    uint64_t kick_cycles;
    uint64_t yields;
    uint64_t wakes; /* halts that a kick ended */
    uint64_t wake_cycles;
    uint64_t ticks;
    uint64_t displaced; /* halts in a tick handler that had interrupted a halt */
};

/* These count only within the window. */
struct worker_results {
    uint64_t ops;
    uint64_t acquisitions;
    uint64_t out_of_order;
    uint64_t max_wait_cycles;
    struct histogram waits;
};

struct worker {
    _Alignas(2 * CACHE_LINE) struct cpu cpu;
    _Alignas(CACHE_LINE) uint64_t kicked_tsc; /* from the kicker, until the wake */

    _Alignas(CACHE_LINE) uint32_t stop; /* from the host, as the window closes */
    void *machine;
    const struct job *job;
    const struct lock_type *type;
    struct arena arena;
    uint64_t random;
    uint8_t takes_ticks; /* false in a tick handler */
    uint8_t in_tick;
    uint32_t held;

    uint32_t wait_lock;
    uint64_t wait_tsc; /* when the open wait began, or 0 */
    uint64_t halt_tsc; /* when the open halt began, or 0 */
    uint64_t acquisitions;
    uint64_t violations;
    uint64_t answers[2]; /* an exercise's findings */
    struct worker_counters counters;
    struct log log;
    struct worker_results results;
};

/* Runs the job in the data area at `base`, as vCPU `id`. */
void worker_main(void *base, uint32_t id, void *machine);

/* The tick handler. */
void worker_tick(void *base, uint32_t id);

void exercise_run(struct worker *worker);

/* Counts the part of a wait that lies in the window. The host uses it for waits left open. */
void results_add_wait(struct worker_results *results, struct window window, uint64_t begin_tsc,
                      uint64_t end_tsc);

/* Calibrated work: a chain of multiplications, whose speed depends on neither memory nor layout. */
static inline void do_work(uint64_t count)
{
    uint64_t value = 3;

    if (count)
        __asm__ volatile(".p2align 4\n1: imul %1, %1\n dec %0\n jnz 1b"
                         : "+r"(count), "+r"(value)
                         :
                         : "memory");
}
