/*
 * Helpers for the guest side of a check. vCPU 0 drives the check, which ends when vCPU 0 returns.
 */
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

/*
 * A ucall asks the vCPU's own host thread to do something, as in KVM's selftests. Each ucall costs
 * an exit to user space. "The target" below is the vCPU whose id is the argument.
 */
enum ucall_command {
    UCALL_SLEEP, /* Sleep for `argument` nanoseconds. */
    UCALL_WAKES, /* See wakes_of(). */
    /* Wait until the target's thread sleeps, in KVM or elsewhere. */
    UCALL_AWAIT_SLEEP,
    /* Return how long the target has waited for a pCPU, according to schedstat. */
    UCALL_STEAL_NS,
    UCALL_COUNT_PLE_EXITS, /* Return the caller's number of PAUSE exits so far. */
    /* Switch the caller to SCHED_BATCH, so that it preempts nobody when it wakes. */
    UCALL_SCHED_BATCH,
    UCALL_STATISTIC,   /* See statistic_of(). */
    UCALL_SIPI_STARTS, /* See sipi_starts(). */
    /* Bring the target out of KVM_RUN with a signal, and keep it out. */
    UCALL_PAUSE,
    UCALL_RESUME, /* Let the target run again. */
    /*
     * Pause all vCPUs, save and restore the VM as the enum restore in `argument` says, and resume
     * them.
     */
    UCALL_RESTORE,
    /* The failure that follows matches the known bug in `argument`. */
    UCALL_KNOWN_BUG,
    UCALL_NOISY, /* Noise may have caused the failure that follows. */
    /* Noise disturbed every round, so this try is inconclusive. */
    UCALL_INCONCLUSIVE,
    UCALL_SERVE, /* Pass the argument to the check's own `serve`. */
};

/*
 * RESTORES counts the ways to restore. RESTORE_NOTHING only pauses and resumes the vCPUs. The
 * values count up from 0, so a loop over them also uses its variable, `how`, as the number of
 * earlier rounds.
 */
enum restore { RESTORE_IN_PLACE, RESTORE_IN_NEW_VM, RESTORES, RESTORE_NOTHING = RESTORES };
/* With this as its detail, UCALL_RESTORE also calls snapshot_kick_runnable(). */
enum { THEN_KICK = 1 };

struct ucall {
    uint64_t command;
    uint64_t argument;
    uint64_t detail;
    uint64_t answer;
};

enum { SHORT_SLEEP_NS = 50000, MAX_SLEEPS = 4000 };

enum { NO_SUCH_CALL = -1000 }; /* -KVM_ENOSYS */

/*
 * Works around Bochs 2.7, where one vCPU's NMI blocking leaks to the next vCPU that runs, until
 * some guest executes IRET. No vCPU makes a ucall from an NMI handler, so this IRET changes nothing
 * on other machines.
 */
static inline void unblock_nmis(void)
{
    __asm__ volatile("mov %%rsp, %%rax; push %0; push %%rax; pushf; push %1;"
                     "lea 1f(%%rip), %%rax; push %%rax; iretq; 1:"
                     :
                     : "i"(ABI_RING0_DATA), "i"(ABI_RING0_CODE)
                     : "rax", "memory");
}

static inline uint64_t ucall_with_detail(enum ucall_command command, uint64_t argument,
                                         uint64_t detail)
{
    volatile struct ucall request = {command, argument, detail, 0};

    if (hc_in_ring0())
        unblock_nmis();
    hc_port(ABI_PORT_SYNC, (uint32_t)(uintptr_t)&request);
    return request.answer;
}

static inline uint64_t ucall(enum ucall_command command, uint64_t argument)
{
    return ucall_with_detail(command, argument, 0);
}

/*
 * Returns the current value of a vCPU's statistic, or the sum of a histogram's buckets. The check
 * is skipped if KVM has no such statistic.
 */
static inline uint64_t statistic_of(uint32_t id, const char *name)
{
    return ucall_with_detail(UCALL_STATISTIC, id, (uintptr_t)name);
}

/*
 * Waits until vCPU `id` sleeps, and returns how often the code at this SIPI vector has run. The
 * first call for a vector installs that code, which increments a counter and halts.
 */
enum { SIPI_VECTOR = 8, OTHER_SIPI_VECTOR = 9 };
static inline uint64_t sipi_starts(uint32_t id, uint8_t vector)
{
    return ucall_with_detail(UCALL_SIPI_STARTS, id, vector);
}

#define ASSERT_WITH_UCALL(cpu, command, argument, text, left, relation, right) \
    do { \
        uint64_t seen = (uint64_t)(left); \
        if (!(seen relation(uint64_t)(right))) { \
            ucall(command, argument); \
            cpu_fail_comparison(cpu, __FILE__ ":" CPU_LINE(__LINE__) ": expected " text, seen, \
                                (uint64_t)(right)); \
        } \
    } while (0)

/*
 * Works like CPU_ASSERT_THAT, and also reports that a failure matches a bug that Linux has shipped.
 */
#define ASSERT_BUG(cpu, bug, left, relation, right) \
    ASSERT_WITH_UCALL(cpu, UCALL_KNOWN_BUG, bug, #left " " #relation " " #right, left, relation, \
                      right)

/*
 * Works like CPU_ASSERT_THAT, for a condition that noise can break. No other failure in a guest is
 * retried.
 */
#define ASSERT_NOISE_SENSITIVE(cpu, left, relation, right) \
    ASSERT_WITH_UCALL(cpu, UCALL_NOISY, 0, #left " " #relation " " #right, left, relation, right)

/*
 * The MSR accessors work only in ring 0. try_write_msr and try_read_msr return false after a #GP.
 */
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

/*
 * Waits until the counter reaches `value`, for at most MAX_SLEEPS short sleeps. Returns the
 * counter.
 */
static inline uint64_t await_count(const uint64_t *counter, uint64_t value)
{
    for (int sleeps = 0; sleeps < MAX_SLEEPS && shared_load(counter) < value; sleeps++)
        ucall(UCALL_SLEEP, SHORT_SLEEP_NS);
    return shared_load(counter);
}

static inline _Noreturn void halt_for_ever(struct worker *worker)
{
    for (;;)
        cpu_halt(&worker->cpu);
}

/*
 * Returns how many of vCPU `id`'s halts have ended. It first waits until that vCPU sleeps in
 * another halt, or until it has begun NON_BLOCKING_HALTS more, which shows that its halts do not
 * block. A kick makes its target's thread runnable before it returns, so no wake-up can still be in
 * flight.
 */
static inline uint64_t wakes_of(uint32_t id)
{
    return ucall(UCALL_WAKES, id);
}

/* Waits as wakes_of() does, for a caller that needs no count. */
static inline void await_halted(uint32_t id)
{
    wakes_of(id);
}

/*
 * Works like wakes_of(), for use after an IPI that must not wake the vCPU. With IPI virtualization
 * or AVIC, KVM learns of an IPI late, or not at all. Pausing the vCPU makes KVM check whether it
 * has a reason to wake.
 */
static inline uint64_t wakes_after_pause(uint32_t id)
{
    ucall(UCALL_PAUSE, id);
    ucall(UCALL_RESUME, id);
    return wakes_of(id);
}

/*
 * Keeps this vCPU busy, and records in `running` that it has the pCPU. Neither this loop nor the
 * one in lose_pcpu() causes an exit, so only the host's scheduler can take the pCPU away.
 */
static inline _Noreturn void compete_for_ever(struct worker *worker, uint32_t *running)
{
    for (;;)
        shared_store(running, worker->cpu.id);
}

/* Spins until another vCPU has run on this pCPU and the caller is running again. */
static inline void lose_pcpu(struct worker *worker, uint32_t *running)
{
    shared_store(running, worker->cpu.id);
    while (shared_load(running) == worker->cpu.id)
        continue;
}

enum { HAND_OFFS = 32 };

struct hand_offs {
    uint64_t token;
    uint64_t offers[HAND_OFFS];
    uint64_t preempted_count;
};

/*
 * Two vCPUs on one pCPU pass a token back and forth. The vCPU without the token calls `offer` to
 * give up the pCPU. vCPU 0 records how many calls each hand-off took.
 *
 * vCPU 1 counts the hand-offs at which vCPU 0's preempted flag is set. A preemption at a timer tick
 * sets the flag. Losing the pCPU inside `offer` does not.
 */
static inline void ping_pong(struct worker *worker, struct hand_offs *data,
                             void (*offer)(struct cpu *cpu, uint32_t other))
{
    uint32_t id = worker->cpu.id;

    for (uint64_t round = 0; round < HAND_OFFS || id != 0; round++) {
        uint64_t offers = 0;

        for (; shared_load(&data->token) % 2 != id; offers++)
            offer(&worker->cpu, 1 - id);
        if (id == 0)
            data->offers[round] = offers;
        else
            data->preempted_count += cpu_is_preempted(&worker->cpu, 0);
        shared_add(&data->token, 1);
    }
}

extern const struct program ping_pong_by_yield;

static inline struct abi_steal *steal_of(const struct worker *worker, uint32_t id)
{
    return hc_steal_record(worker->machine, id);
}
