/* What the checks' guest halves share. vCPU 0 leads, and the check ends when it returns. */
#pragma once

#include "guest/machine.h"
#include "guest/program.h"
#include "hypercalls/stubs.h"

/* Things that a vCPU has its own host thread do. That costs an exit to user space. */
enum question {
    ASK_SLEEP,       /* sleep for this many nanoseconds */
    ASK_WAKES,       /* see wakes_of */
    ASK_AWAIT_SLEEP, /* wait until this vCPU's thread sleeps, wherever it is */
    ASK_STEAL_NS,    /* the scheduler's account of this thread's wait for a CPU */
    ASK_PAUSE_EXITS, /* this vCPU's, so far */
    ASK_SCHED_BATCH, /* from now on, preempt nobody on waking */
};

struct request {
    uint64_t question;
    uint64_t argument;
    uint64_t answer;
};

enum { NAP_NS = 50000, MOST_NAPS = 4000 };

static inline uint64_t ask(enum question question, uint64_t argument)
{
    volatile struct request request = {question, argument, 0};

    hc_port(ABI_PORT_SYNC, (uint32_t)(uintptr_t)&request);
    return request.answer;
}

/* Gives the counter once it has reached the value, or has had every chance to. */
static inline uint64_t await_count(const uint64_t *counter, uint64_t value)
{
    for (int naps = 0; naps < MOST_NAPS && shared_load(counter) < value; naps++)
        ask(ASK_SLEEP, NAP_NS);
    return shared_load(counter);
}

static inline _Noreturn void halt_for_ever(struct worker *worker)
{
    for (;;)
        cpu_halt(&worker->cpu);
}

/*
 * How many of that vCPU's halts have returned, once it sleeps in another or plainly never will. A
 * kick makes its target's thread runnable before it returns, so no wake can be under way.
 */
static inline uint64_t wakes_of(uint32_t id)
{
    return ask(ASK_WAKES, id);
}

/* Neither of these two causes an exit, so only the host's scheduler can take the pCPU away. */
static inline _Noreturn void compete_for_ever(struct worker *worker, uint32_t *running)
{
    for (;;)
        shared_store(running, worker->cpu.id);
}

/* Returns when a competitor has had this pCPU, and has lost it again. */
static inline void lose_pcpu(struct worker *worker, uint32_t *running)
{
    shared_store(running, worker->cpu.id);
    while (shared_load(running) == worker->cpu.id)
        continue;
}

enum { HAND_OFFS = 32 };

struct hand_offs {
    uint64_t turn;
    uint64_t tries[HAND_OFFS];
};

/* Two vCPUs on one pCPU take turns. vCPU 0 notes how often it had to offer the pCPU for each. */
static inline void take_turns(struct worker *worker, struct hand_offs *data,
                              void (*offer)(struct cpu *cpu, uint32_t other))
{
    uint32_t id = worker->cpu.id;

    for (uint64_t round = 0; round < HAND_OFFS || id != 0; round++) {
        uint64_t tries = 0;

        for (; shared_load(&data->turn) % 2 != id; tries++)
            offer(&worker->cpu, 1 - id);
        if (id == 0)
            data->tries[round] = tries;
        shared_add(&data->turn, 1);
    }
}

static inline struct abi_steal *steal_of(const struct worker *worker, uint32_t id)
{
    return hc_steal_record(worker->machine, id);
}
