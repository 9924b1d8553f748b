/*
 * Declares everything that a lock may ask of the machine. The same lock source is compiled for the
 * guest, for host threads, and for the explorer, which tries the interleavings of a few vCPUs. So
 * every access to memory that another vCPU can see must use a shared_ or hint_ operation.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    CACHE_LINE = 64,
    MAX_VCPUS = 4096,       /* in one VM */
    LOCK_BYTES = 64,        /* the largest lock */
    LOCK_STATE_BYTES = 640, /* a lock type's state in each vCPU */
    LOCK_TABLE_BYTES = 128, /* the bytes that each vCPU adds to cpu->table */
    LOCK_MAX_HELD = 8,      /* locks that one vCPU holds or awaits at once */
    LOCK_TUNABLES = 6,
    LOCK_EVENTS = 64,
    LOCK_LINES = 4096, /* the most lines of code in a lock that is built for coverage */
};

/*
 * Puts a variable into a registry, which is a section that the linker gathers. No code refers to
 * the variable by name, so without "retain" lld would drop it.
 */
#if __has_attribute(retain)
#define IN_REGISTRY(name) __attribute__((used, retain, section(name)))
#else
#define IN_REGISTRY(name) __attribute__((used, section(name)))
#endif

/* A spin count of SPIN_FOREVER never runs out. */
#define SPIN_FOREVER UINT64_MAX

/* Holds what lock_served and lock_passed (lock.h) reported about the latest acquisition. */
struct lock_order {
    uint16_t tickets[2];
    uint8_t ticket_count;
    bool passed;
};

/* A lock sees each vCPU through one of these. */
struct cpu {
    uint32_t id;
    uint32_t count;               /* vCPUs in this VM */
    uint32_t node_count;          /* NUMA nodes: cpu_node gives less than this */
    uint32_t node;                /* this vCPU's node; locks must call cpu_node instead */
    uint64_t spin_count;          /* --spin, in calls of cpu_relax */
    uint64_t tau_count;           /* --tau, in calls of cpu_relax */
    uint64_t tune[LOCK_TUNABLES]; /* in the order of the lock type's tunables */
    void *table;                  /* count * LOCK_TABLE_BYTES zeroed bytes, shared by the VM */
    uint8_t *first_state;
    size_t state_stride;
    /*
     * If true, a yield asks KVM to run its target. If false, a yield ignores the target, and the
     * host's scheduler picks the next thread.
     */
    bool yields_are_directed;
    struct lock_order order;
    uint64_t woke_tsc; /* when this vCPU's latest halt ended, including idle halts */
    uint64_t tsc_khz;  /* the rate of cpu_clock */
    uint64_t events[LOCK_EVENTS];
    _Alignas(CACHE_LINE) uint8_t state[LOCK_STATE_BYTES];
};

/*
 * Returns the calling vCPU, for code that has no `cpu` argument. The function is const because
 * running code never moves to another vCPU.
 */
struct cpu *cpu_current(void) __attribute__((const));

/* Returns the lock type's per-vCPU state for vCPU `id`. The state starts zeroed. */
static inline void *cpu_state(const struct cpu *cpu, uint32_t id)
{
    return cpu->first_state + id * cpu->state_stride;
}

/*
 * Sleeps until another vCPU calls cpu_kick. A kick that came before the halt is remembered, and
 * ends the halt at once. Wake-ups may be spurious.
 */
void cpu_halt(struct cpu *cpu);
void cpu_kick(struct cpu *cpu, uint32_t id);

/*
 * Gives up this pCPU so that vCPU `id` can run. KVM ignores the yield unless vCPU `id` is waiting
 * for a pCPU.
 */
void cpu_yield(struct cpu *cpu, uint32_t id);

/*
 * Returns the preempted flag from KVM's steal-time record, which is only a hint. Software KVM and
 * host threads never set the flag.
 */
bool cpu_is_preempted(const struct cpu *cpu, uint32_t id);

/*
 * Returns the NUMA node of the pCPU that vCPU `id` is pinned to. Unpinned vCPUs all get the
 * highest-numbered node of the run's pCPUs.
 */
uint32_t cpu_node(const struct cpu *cpu, uint32_t id);

/* Returns a random number. --seed fixes the sequence, which is separate from the workload's. */
uint32_t cpu_random(struct cpu *cpu);

/*
 * Returns how long this vCPU has waited for a pCPU so far, from its steal-time record. With
 * --native, this costs a system call.
 */
uint64_t cpu_steal_ns(struct cpu *cpu);

/*
 * The tick handler takes another lock of the same type, so it may consume a kick or overwrite this
 * vCPU's state. A waiter must therefore mask ticks from before its last check of the lock until
 * after cpu_halt. cpu_halt lets ticks in while it sleeps, and returns after each tick. Masking does
 * not nest.
 */
void cpu_mask_ticks(struct cpu *cpu);
void cpu_unmask_ticks(struct cpu *cpu);

/* Ends the run with status "fault". */
_Noreturn void cpu_fail(struct cpu *cpu, const char *text);
#define CPU_QUOTE(text) #text
#define CPU_LINE(line) CPU_QUOTE(line)
#define CPU_ASSERT(cpu, condition) \
    ((condition) ? (void)0 : cpu_fail(cpu, __FILE__ ":" CPU_LINE(__LINE__) ": " #condition))

/* A lock that is built for coverage calls this for each of its lines. */
void cpu_line_ran(uint32_t line);

/* Increments a counter that only this vCPU writes. A tick cannot split the single instruction. */
static inline void count_up(uint64_t *counter)
{
    __asm__("incq %0" : "+m"(*counter));
}

/*
 * The memory model is x86's: a store may stay in the store buffer while later loads run, and
 * nothing else is reordered. Every shared_ operation except shared_load and shared_store drains the
 * store buffer.
 *
 * shared_cas returns whether it stored. shared_cmpxchg, shared_swap, shared_add and shared_or
 * return the old value.
 */
#ifdef PLATFORM_HEADER
#include PLATFORM_HEADER
#else
#define shared_load(pointer) __atomic_load_n(pointer, __ATOMIC_ACQUIRE)
#define shared_store(pointer, value) __atomic_store_n(pointer, value, __ATOMIC_RELEASE)
#define shared_swap(pointer, value) __atomic_exchange_n(pointer, value, __ATOMIC_SEQ_CST)
#define shared_add(pointer, value) __atomic_fetch_add(pointer, value, __ATOMIC_SEQ_CST)
#define shared_or(pointer, value) __atomic_fetch_or(pointer, value, __ATOMIC_SEQ_CST)
#define shared_cas(pointer, old, new) __sync_bool_compare_and_swap(pointer, old, new)
#define shared_cmpxchg(pointer, old, new) __sync_val_compare_and_swap(pointer, old, new)
#define shared_fence() __atomic_thread_fence(__ATOMIC_SEQ_CST)

/*
 * Use these for a uint64_t that is only a hint, on which correctness does not depend. The explorer
 * does not switch vCPUs at these accesses.
 */
#define hint_load(pointer) shared_load(pointer)
#define hint_store(pointer, value) shared_store(pointer, value)

/* Every iteration of a spin loop must call cpu_relax once. */
static inline void cpu_relax(void)
{
    __asm__ volatile("pause" : : : "memory");
}

/* Returns the TSC. Readings from different vCPUs can be compared. */
static inline uint64_t cpu_clock(void)
{
    return __builtin_ia32_rdtsc();
}

/* Busy-waits for some cycles. The loop has no PAUSE, so it causes no pause-loop exit (PLE). */
static inline void cpu_delay(uint64_t cycles)
{
    for (uint64_t begin_tsc = cpu_clock(); cpu_clock() - begin_tsc < cycles;)
        continue;
}
#endif
