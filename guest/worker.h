/* One vCPU's share of a job: its view of the locks, and all that it measures. */
#pragma once

#include "guest/counters.h"
#include "guest/histogram.h"
#include "guest/job.h"
#include "guest/ledger.h"
#include "guest/lock.h"
#include "guest/recorder.h"
#include "guest/work.h"

/* A lock, and on the next cache line what only its holder writes. */
struct guarded {
    _Alignas(2 * CACHE_LINE) uint8_t lock[LOCK_BYTES];
    uint32_t owner;   /* the holder's id + 1, or 0 */
    uint64_t turns;   /* acquisitions so far, counted without atomics */
    uint64_t data[3]; /* the workload's */
    struct ledger ledger;
    struct recent recent;
};

/* What is timed: a wait for a lock, a whole operation, and a shootdown until its last answer. */
enum timed { TIMED_WAIT, TIMED_OP, TIMED_SHOOTDOWN, TIMED_KINDS };

/* These count only within the window. */
struct worker_results {
    uint64_t ops;
    uint64_t acquisitions;
    uint64_t out_of_order;
    uint64_t max_cycles[TIMED_KINDS];
    bool max_is_cut[TIMED_KINDS]; /* it began before the window, or ended after it */
    struct histogram times[TIMED_KINDS];
};

enum interrupt { INTERRUPT_TIMER, INTERRUPT_IPI, INTERRUPT_NMI, INTERRUPT_HOST, INTERRUPTS };

/* It runs in ring 0 with interrupts masked, and but for an NMI's calls worker_end_interrupt. */
typedef void interrupt_handler(struct worker *worker);

struct worker {
    _Alignas(2 * CACHE_LINE) struct cpu cpu;
    _Alignas(CACHE_LINE) uint64_t kicked_tsc; /* from the kicker, until the wake */

    _Alignas(CACHE_LINE) uint32_t stop; /* from the host, as the window closes */
    void *machine;
    const struct job *job;
    const struct lock_type *type;
    struct arena arena;
    uint64_t random;
    uint64_t lock_random;
    interrupt_handler *handlers[INTERRUPTS];
    uint8_t takes_interrupts; /* it has a handler, and is not in one */
    uint8_t timer_is_set;
    uint8_t is_idle;
    uint8_t in_tick;
    bool asked_if_preempted; /* for warnings where there is no true answer */
    bool asked_for_node;
    uint8_t relies_on_sti; /* for checks of KVM: nothing makes up for a lost interrupt shadow */
    void (*before_halt)(struct worker *worker); /* for checks of KVM, or NULL */
    uint32_t timer_mode;
    uint32_t held;

    uint32_t wait_lock;
    uint64_t began_tsc[TIMED_KINDS]; /* of each that is under way, or 0 */
    uint64_t halt_tsc;               /* likewise */
    uint64_t acquisitions;
    uint64_t violations;
    uint64_t counts[COUNTERS]; /* from boot; the host samples them at each edge of the window */
    struct log log;
    struct worker_results results;
};

/* Runs the job in the data area at `base`, as vCPU `id`. */
void worker_main(void *base, uint32_t id, void *machine);

/* Runs its handler. */
void worker_interrupt(struct worker *worker, enum interrupt interrupt);

/* These need the kvm wake path's LAPIC. Once there is a handler, a halt lets interrupts in. */
void worker_set_handler(struct worker *worker, enum interrupt interrupt,
                        interrupt_handler *handler);
void worker_set_timer(struct worker *worker, uint32_t period_ns, bool repeat); /* 0 stops it */
void worker_send_ipi(struct worker *worker, uint32_t id);
void worker_end_interrupt(struct worker *worker);

/* One hypercall for every vCPU whose bit is set, counting from first_id. */
void worker_send_ipis(struct worker *worker, uint32_t first_id, unsigned __int128 targets);

/* A halt with nothing to wait for, which is therefore no deadlock however long it lasts. */
void worker_idle(struct worker *worker);

/* Idles until the job's idle time has passed since then. Gives the time at which it runs again. */
uint64_t worker_rest(struct worker *worker, uint64_t since_tsc);

/* Like CPU_ASSERT, but the host also learns both values. */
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

/* Counts the part of it that lies in the window. */
void worker_count_time(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc);

/* The same, and it is then over. The host only counts, so that a diagnosis sees what was open. */
void worker_end_timing(struct worker *worker, enum timed timed, struct window window,
                       uint64_t end_tsc);

static inline struct window worker_window(const struct worker *worker)
{
    const struct window *window = &worker->arena.header->window;

    return (struct window){shared_load(&window->open_tsc), shared_load(&window->close_tsc)};
}
