/*
 * All that a lock may ask of the machine. The same lock source compiles into the guest, onto host
 * threads and under the explorer, so every access to memory that another vCPU can see must go
 * through the shared_ or hint_ operations.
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
    LOCK_TABLE_BYTES = 128, /* its share of cpu->table, for each vCPU */
    LOCK_MAX_HELD = 8,      /* locks that one vCPU holds or awaits at once */
    LOCK_TUNABLES = 6,
    LOCK_EVENTS = 64,
    LOCK_LINES = 4096, /* of code, in a lock that is built for coverage */
};

/* For an entry that only the linker gathers. Without "retain", lld drops it as unused. */
#if __has_attribute(retain)
#define IN_REGISTRY(name) __attribute__((used, retain, section(name)))
#else
#define IN_REGISTRY(name) __attribute__((used, section(name)))
#endif

/* A count of spins that never runs out. */
#define SPIN_FOREVER UINT64_MAX

/* What the latest acquisition said of its place in the queue. See lock.h. */
struct lock_order {
    uint16_t tickets[2];
    uint8_t ticket_count;
    bool passed;
};

struct cpu {
    uint32_t id;
    uint32_t count;               /* vCPUs in this VM */
    uint32_t node_count;          /* NUMA nodes: cpu_node gives less than this */
    uint32_t node;                /* for cpu_node alone */
    uint64_t spin_count;          /* --spin, in calls of cpu_relax */
    uint64_t tau_count;           /* --tau, likewise */
    uint64_t tune[LOCK_TUNABLES]; /* in the order of the lock type's tunables */
    void *table;                  /* count * LOCK_TABLE_BYTES zeroed bytes, shared by the VM */
    uint8_t *first_state;
    size_t state_stride;
    bool yields_are_directed; /* by KVM; otherwise the host picks who runs instead */
    struct lock_order order;
    uint64_t woke_tsc; /* when its latest halt ended, an idle one too */
    uint64_t tsc_khz;  /* the rate of cpu_clock */
    uint64_t events[LOCK_EVENTS];
    _Alignas(CACHE_LINE) uint8_t state[LOCK_STATE_BYTES];
};

/* The calling vCPU, for code that is not handed it. It is the same throughout any one call. */
struct cpu *cpu_current(void) __attribute__((const));

/* The lock type's own state in any vCPU. It starts zeroed. */
static inline void *cpu_state(const struct cpu *cpu, uint32_t id)
{
    return cpu->first_state + id * cpu->state_stride;
}

/* Sleeps until a kick. One that came earlier is remembered, and a wake may be spurious. */
void cpu_halt(struct cpu *cpu);
void cpu_kick(struct cpu *cpu, uint32_t id);

/* Offers this pCPU for the sake of another vCPU. KVM ignores it unless that one is preempted. */
void cpu_yield(struct cpu *cpu, uint32_t id);

/* A hint from KVM's steal-time record. Software KVM and host threads never give it. */
bool cpu_is_preempted(const struct cpu *cpu, uint32_t id);

/* The NUMA node of a vCPU's pCPU. */
uint32_t cpu_node(const struct cpu *cpu, uint32_t id);

/* From a stream that --seed fixes, and that the workload does not share. */
uint32_t cpu_random(struct cpu *cpu);

/* How long this vCPU has waited for a pCPU so far, from that record. Natively, a system call. */
uint64_t cpu_steal_ns(struct cpu *cpu);

/*
 * A tick's handler takes another lock of the same type, and may consume a kick or overwrite this
 * vCPU's state. So mask ticks from before the last check until after cpu_halt, which lets them in
 * while it sleeps and returns after each. The pair does not nest.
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

/* A private counter. One instruction, so a tick cannot split it. */
static inline void count_up(uint64_t *counter)
{
    __asm__("incq %0" : "+m"(*counter));
}

/*
 * The memory model is x86's: a store may stay in the store buffer while later loads run, and
 * nothing else is reordered. All but load and store drain the buffer. Cas says whether it stored.
 * Cmpxchg is the same, but gives the old value, as swap, add and or do.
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

/* For a uint64_t that is only advice. The explorer tries no switch of vCPU at these. */
#define hint_load(pointer) shared_load(pointer)
#define hint_store(pointer, value) shared_store(pointer, value)

/* Every iteration of a spin loop calls this once. */
static inline void cpu_relax(void)
{
    __asm__ volatile("pause" : : : "memory");
}

/* TSC cycles, comparable between vCPUs. */
static inline uint64_t cpu_clock(void)
{
    return __builtin_ia32_rdtsc();
}

/* Lets some cycles pass. It has no PAUSE, so PLE does not take the pCPU away for it. */
static inline void cpu_delay(uint64_t cycles)
{
    for (uint64_t begin_tsc = cpu_clock(); cpu_clock() - begin_tsc < cycles;)
        continue;
}
#endif
