/* What the checks' guest halves share. vCPU 0 leads, and the check ends when it returns. */
#pragma once

#include "guest/apic.h"
#include "guest/machine.h"
#include "guest/program.h"
#include "harness/smoke/bugs.h"
#include "hypercalls/stubs.h"

#include <asm/kvm_para.h>

#ifndef KVM_FEATURE_ASYNC_PF_INT /* Linux 5.8 */
#define KVM_FEATURE_ASYNC_PF_INT 14
#define KVM_ASYNC_PF_DELIVERY_AS_INT (1 << 3)
#define MSR_KVM_ASYNC_PF_INT 0x4b564d06
#define MSR_KVM_ASYNC_PF_ACK 0x4b564d07
#endif

/* Things that a vCPU has its own host thread do. That costs an exit to user space. */
enum question {
    ASK_SLEEP,       /* sleep for this many nanoseconds */
    ASK_WAKES,       /* see wakes_of */
    ASK_AWAIT_SLEEP, /* wait until this vCPU's thread sleeps, wherever it is */
    ASK_STEAL_NS,    /* the scheduler's account of this vCPU's wait for a CPU */
    ASK_PAUSE_EXITS, /* this vCPU's, so far */
    ASK_SCHED_BATCH, /* from now on, preempt nobody on waking */
    ASK_STATISTIC,   /* see statistic_of */
    ASK_STARTS,      /* see starts_at */
    ASK_PAUSE,       /* bring this vCPU out of KVM_RUN with a signal, and keep it there */
    ASK_RESUME,      /* let it go on */
    ASK_RESTORE,     /* pause all vCPUs, save the VM, restore it in this way, and resume them all */
    ASK_BLAME,       /* the failure that follows matches this known bug */
    ASK_NOISY,       /* noise can have caused the failure that follows */
    ASK_INCONCLUSIVE, /* no round could be counted */
    ASK_SERVE,        /* hand the argument to the check's own `serve` */
};

enum restore { RESTORE_IN_PLACE, RESTORE_IN_NEW_VM, RESTORES, RESTORE_NOTHING = RESTORES };
enum { THEN_KICK = 1 }; /* as the detail of ASK_RESTORE: see snapshot_kick_runnable */

struct request {
    uint64_t question;
    uint64_t argument;
    uint64_t detail;
    uint64_t answer;
};

enum { NAP_NS = 50000, MOST_NAPS = 4000 };

enum { NO_SUCH_CALL = -1000 }; /* -KVM_ENOSYS */

/*
 * Bochs 2.7 lets one vCPU's blocking of NMIs spread to the next that runs, until some guest
 * executes IRET. No vCPU asks from within an NMI's handler, so elsewhere this changes nothing.
 */
static inline void unblock_nmis(void)
{
    __asm__ volatile("mov %%rsp, %%rax; push %0; push %%rax; pushf; push %1;"
                     "lea 1f(%%rip), %%rax; push %%rax; iretq; 1:"
                     :
                     : "i"(ABI_RING0_DATA), "i"(ABI_RING0_CODE)
                     : "rax", "memory");
}

static inline uint64_t ask_about(enum question question, uint64_t argument, uint64_t detail)
{
    volatile struct request request = {question, argument, detail, 0};

    if (hc_in_ring0())
        unblock_nmis();
    hc_port(ABI_PORT_SYNC, (uint32_t)(uintptr_t)&request);
    return request.answer;
}

static inline uint64_t ask(enum question question, uint64_t argument)
{
    return ask_about(question, argument, 0);
}

/* So far, and of a histogram the sum. The check is skipped if KVM has no such statistic. */
static inline uint64_t statistic_of(uint32_t id, const char *name)
{
    return ask_about(ASK_STATISTIC, id, (uintptr_t)name);
}

/*
 * Waits until that vCPU sleeps, and gives how often the page that this SIPI vector names has been
 * run. The first call puts code there, which counts and halts.
 */
enum { SIPI_VECTOR = 8, OTHER_SIPI_VECTOR = 9 };
static inline uint64_t starts_at(uint32_t id, uint8_t vector)
{
    return ask_about(ASK_STARTS, id, vector);
}

#define ASSERT_OR_ASK(cpu, question, argument, text, left, relation, right) \
    do { \
        uint64_t seen = (uint64_t)(left); \
        if (!(seen relation(uint64_t)(right))) { \
            ask(question, argument); \
            cpu_fail_comparison(cpu, __FILE__ ":" CPU_LINE(__LINE__) ": expected " text, seen, \
                                (uint64_t)(right)); \
        } \
    } while (0)

/* CPU_ASSERT_THAT, where a failure is what a bug that Linux has shipped would give. */
#define ASSERT_BUG(cpu, bug, left, relation, right) \
    ASSERT_OR_ASK(cpu, ASK_BLAME, bug, #left " " #relation " " #right, left, relation, right)

/* CPU_ASSERT_THAT, where noise can cause a failure. No other failure of a guest is tried again. */
#define ASSERT_UNLESS_NOISY(cpu, left, relation, right) \
    ASSERT_OR_ASK(cpu, ASK_NOISY, 0, #left " " #relation " " #right, left, relation, right)

/* These three are for ring 0. The first two say whether the access went without a #GP. */
static inline bool try_write_msr(uint32_t msr, uint64_t value)
{
    register uint64_t mark __asm__("r11") = ABI_MAY_FAULT;

    __asm__ volatile("wrmsr"
                     : "+r"(mark)
                     : "c"(msr), "a"((uint32_t)value), "d"((uint32_t)(value >> 32))
                     : "memory");
    return mark == ABI_MAY_FAULT;
}

static inline bool try_read_msr(uint32_t msr, uint64_t *value)
{
    register uint64_t mark __asm__("r11") = ABI_MAY_FAULT;
    uint32_t low = 0, high = 0;

    __asm__ volatile("rdmsr" : "+r"(mark), "+a"(low), "+d"(high) : "c"(msr) : "memory");
    *value = (uint64_t)high << 32 | low;
    return mark == ABI_MAY_FAULT;
}

static inline uint64_t read_msr(struct cpu *cpu, uint32_t msr)
{
    uint64_t value;

    CPU_ASSERT(cpu, try_read_msr(msr, &value));
    return value;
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

/*
 * The same, after an IPI that must not wake it. A processor that posts IPIs by itself tells KVM
 * late, or not at all. A pause makes KVM look whether the vCPU has a reason to wake.
 */
static inline uint64_t wakes_at_second_look(uint32_t id)
{
    ask(ASK_PAUSE, id);
    ask(ASK_RESUME, id);
    return wakes_of(id);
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
    uint64_t marked;
};

/*
 * Two vCPUs on one pCPU take turns. vCPU 0 notes how often it had to offer the pCPU for each. vCPU
 * 1 counts the turns at which vCPU 0 is marked preempted. A timer tick leaves that mark. Losing the
 * pCPU within the offer does not.
 */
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
        else
            data->marked += cpu_is_preempted(&worker->cpu, 0);
        shared_add(&data->turn, 1);
    }
}

extern const struct program take_turns_by_yield;

static inline struct abi_steal *steal_of(const struct worker *worker, uint32_t id)
{
    return hc_steal_record(worker->machine, id);
}
