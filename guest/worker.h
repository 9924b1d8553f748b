/*
 * A *worker* is one vCPU's part in a job (see job.h). It holds everything that the vCPU needs to
 * run the job, and everything that the vCPU measures. The workers lie in the arena, where the host
 * reads their results.
 */
#pragma once

#include "guest/counters.h"
#include "guest/histogram.h"
#include "guest/job.h"
#include "guest/ledger.h"
#include "guest/lock.h"
#include "guest/recorder.h"
#include "guest/work.h"

/*
 * Holds one lock and the data that it guards. The data starts on the next cache line, and only the
 * lock's holder writes it.
 */
struct guarded {
    _Alignas(2 * CACHE_LINE) uint8_t lock[LOCK_BYTES];
    uint32_t owner;   /* the holder's id + 1, or 0 */
    uint64_t turns;   /* acquisitions so far, counted without atomics */
    uint64_t data[3]; /* the workload's */
    struct ledger ledger;
    struct recent recent;
};

/* A worker times waits for a lock, whole operations, and shootdowns up to their last answer. */
enum timed { TIMED_WAIT, TIMED_OP, TIMED_SHOOTDOWN, TIMED_KINDS };

/* These results cover only the measured window. */
struct worker_results {
    uint64_t ops;
    uint64_t acquisitions;
    uint64_t out_of_order;
    uint64_t max_cycles[TIMED_KINDS];
    bool max_is_cut[TIMED_KINDS]; /* whether an edge of the window cut the longest time short */
    struct histogram times[TIMED_KINDS];
};

enum interrupt { INTERRUPT_TIMER, INTERRUPT_IPI, INTERRUPT_NMI, INTERRUPT_HOST, INTERRUPTS };

/*
 * A handler runs in ring 0 with interrupts masked. Every handler except an NMI handler must call
 * worker_end_interrupt.
 */
typedef void interrupt_handler(struct worker *worker);

struct worker {
    _Alignas(2 * CACHE_LINE) struct cpu cpu;
    /* The kicker stores the time of its kick here. This vCPU clears the time when it wakes. */
    _Alignas(CACHE_LINE) uint64_t kicked_tsc;

    /* The host sets `stop` when the window closes. */
    _Alignas(CACHE_LINE) uint32_t stop;
    void *machine;
    const struct job *job;
    const struct lock_type *type;
    struct arena arena;
    uint64_t random;
    uint64_t lock_random;
    interrupt_handler *handlers[INTERRUPTS];
    uint8_t takes_interrupts; /* whether the vCPU has a handler, and is not running one */
    uint8_t timer_is_set;
    uint8_t is_idle;
    uint8_t in_tick;
    /*
     * These are set when the lock calls cpu_is_preempted or cpu_node. The host warns if this run
     * could not give that call a real value.
     */
    bool asked_if_preempted;
    bool asked_for_node;
    /* A smoke check sets this to turn off bare.c's workaround for a lost STI interrupt shadow. */
    uint8_t relies_on_sti;
    /* A smoke check or torture may set this hook, which then runs just before each halt. */
    void (*before_halt)(struct worker *worker);
    uint32_t timer_mode;
    /* `held` is the number of workload locks that this vCPU holds. */
    uint32_t held;

    /* `wait_lock` is the index of the lock that this vCPU awaits, or last awaited. */
    uint32_t wait_lock;
    uint64_t began_tsc[TIMED_KINDS]; /* when each timing in progress began, or 0 */
    uint64_t halt_tsc;               /* when the halt in progress began, or 0 */
    uint64_t acquisitions;
    uint64_t violations;
    /* These count from boot. The host samples them at each edge of the window. */
    uint64_t counts[COUNTERS];
    struct log log;
    struct worker_results results;
};

/* Runs the job in the arena at `base`, as vCPU `id`. */
void worker_main(void *base, uint32_t id, void *machine);

/* Runs the worker's handler for this interrupt. */
void worker_interrupt(struct worker *worker, enum interrupt interrupt);

/*
 * These functions need a LAPIC, which only the kvm wake path has. Once a worker has a handler, its
 * halts let interrupts in. A period of 0 stops the timer.
 */
void worker_set_handler(struct worker *worker, enum interrupt interrupt,
                        interrupt_handler *handler);
void worker_set_timer(struct worker *worker, uint32_t period_ns, bool repeat);
void worker_send_ipi(struct worker *worker, uint32_t id);
void worker_end_interrupt(struct worker *worker);

/* Sends IPIs with a single hypercall. Bit n of `targets` stands for vCPU first_id + n. */
void worker_send_ipis(struct worker *worker, uint32_t first_id, unsigned __int128 targets);

/* Halts the vCPU once, as idle. An idle halt never counts as a deadlock, however long it lasts. */
void worker_idle(struct worker *worker);

/*
 * Idles between two operations: calls worker_idle until the job's idle time has passed since
 * `since_tsc`. Returns the time at which the vCPU runs again.
 */
uint64_t worker_rest(struct worker *worker, uint64_t since_tsc);

/* CPU_ASSERT_THAT is like CPU_ASSERT, but also reports both values to the host. */
_Noreturn void cpu_fail_comparison(struct cpu *cpu, const char *text, uint64_t left,
                                   uint64_t right);
#define CPU_ASSERT_THAT(cpu, left, relation, right) \
    do { \
        uint64_t left_ = (uint64_t)(left); \
        uint64_t right_ = (uint64_t)(right); \
        if (!(left_ relation right_)) \
            cpu_fail_comparison( \
                cpu, __FILE__ ":" CPU_LINE(__LINE__) ": expected " #left " " #relation " " #right, \
                left_, right_); \
    } while (0)

/*
 * Adds the time from began_tsc[timed] to `end_tsc` to the results. Only the part inside the window
 * counts.
 */
void worker_count_time(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc);

/*
 * Calls worker_count_time, and then clears began_tsc[timed]. The host calls only worker_count_time,
 * so that a diagnosis can still see what was in progress.
 */
void worker_end_timing(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc);

static inline struct window worker_window(const struct worker *worker)
{
    const struct window *window = &worker->arena.header->window;

    return (struct window){shared_load(&window->open_tsc), shared_load(&window->close_tsc)};
}
