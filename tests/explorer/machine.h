/* The simulator's state, shared by the scheduler, the platform and the monitor. */
#pragma once

#include "tests/explorer/sim.h"

enum { BUFFERED_STORES = 16, NO_LOCK = -1, STACK_WORDS = 8192 };

struct store {
    uint8_t *address;
    size_t bytes;
    uint64_t value;
};

struct thread {
    void *stack;
    enum { THREAD_READY, THREAD_SPINNING, THREAD_HALTED, THREAD_DONE } state;
    bool is_at_store, is_kicked, is_masked, in_handler;
    unsigned nests_in; /* the locks whose next wait is interrupted, as a bit mask */
    int move;          /* the one that resumed it */
    uint64_t history;  /* a hash of all that it has seen, and so of its private state */
    uint64_t clock, draws;
    unsigned idle_spins, stuck_count; /* see cpu_relax */
    unsigned owes;                    /* vCPUs that must run before it does again */
    struct store buffer[BUFFERED_STORES];
    unsigned buffered;
    int acquiring, releasing; /* a lock, or NO_LOCK */
    struct sim_view view;
};

/* Who holds a lock and who waits, as seen from outside it. Sets of vCPUs are bit masks. */
struct watch {
    uint8_t holders, joined, queued;
    uint8_t ahead[SIM_CPUS];
    int8_t freed_by; /* the vCPU + 1 */
    uint32_t uses_left;
};

struct machine {
    const struct setup *setup;
    unsigned cpu_count, current;
    struct thread threads[SIM_CPUS];
    struct watch watches[SIM_LOCKS];
    uint64_t memory_hash, turns, moves;
    unsigned patience;
    bool has_booted;
    struct store before_load, before_store; /* memory under a plain access, if it has any bytes */
    const char *failure;
    FILE *trace;
    void *scheduler_stack;

    struct cpu cpus[SIM_CPUS];
    _Alignas(CACHE_LINE) uint8_t locks[SIM_LOCKS][LOCK_BYTES];
    uint8_t table[SIM_CPUS * LOCK_TABLE_BYTES];
};

extern struct machine machine;
extern void *sim_stacks[SIM_CPUS][STACK_WORDS];

static inline uint64_t mix(uint64_t hash, uint64_t value)
{
    hash = ((hash + 1) * UINT64_C(0xbf58476d1ce4e5b9) + value) * UINT64_C(0x9e3779b97f4a7c15);
    hash = (hash ^ (hash >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return hash ^ (hash >> 32);
}

#define NARRATE(...) (machine.trace ? (void)fprintf(machine.trace, __VA_ARGS__) : (void)0)

/* sim.c. Hands control to the scheduler. */
void sim_pause(void);
void sim_fail(const char *failure);

/* platform.c. Waits to be chosen. Ticks may come first. */
void await_turn(struct thread *thread, bool is_store);

/* memory.c */
void flush_oldest(unsigned cpu);
void flush_all(void);
void drain(const struct thread *thread);
void finish_plain_access(void);

/* monitor.c */
void monitor_begin(void);
void monitor_run_program(const char *program);
void monitor_run_handler(void);
void monitor_nest(void);
void monitor_check_idle(void);
void monitor_saw_access(unsigned cpu, const void *address, bool changed_it);
void monitor_saw_write(void);
void monitor_saw_wait(void);
