/* The workload interface. A file in workloads/ fills in one struct workload and registers it. */
#pragma once

#include "guest/worker.h"

/*
 * The host passes this to a workload's `check` after the run. The guest wrote the data, so `check`
 * must not trust any index that it finds there.
 */
struct audit {
    const void *data;
    const struct guarded *locks;
    uint32_t vcpus;
    uint64_t acquisitions;
    uint64_t cut_short; /* critical sections left half done because the host stopped a vCPU */
};

struct workload {
    const char *name;
    const char *summary;
    const char *invariant;
    uint32_t lock_count;
    struct tunable tunables[WORKLOAD_TUNABLES]; /* read with workload_tunable */
    size_t (*bytes)(uint32_t vcpus);
    void (*init)(void *data, uint32_t vcpus);

    /* Does one operation. `step` must stay within its data even if the lock is broken. */
    void (*step)(struct worker *worker);

    /* A workload that sends IPIs sets take_ipi, and then needs the kvm wake path. */
    interrupt_handler *take_ipi;
    void (*leave)(struct worker *worker); /* called after the vCPU's last operation */

    /* Checks the workload's invariant, and returns the number of violations. */
    uint64_t (*check)(const struct audit *audit);
};

#define WORKLOAD_REGISTER(workload_) \
    static const struct workload *const workload_##_entry IN_REGISTRY("workload_registry") = \
        &(workload_)

const struct workload *workload_at(size_t index);
const struct workload *workload_named(const char *name); /* NULL if there is none */

static inline uint64_t workload_tunable(const struct worker *worker, unsigned index)
{
    return worker->job->tune[LOCK_TUNABLES + index];
}

/*
 * These take and release the workload's locks, by index. They time each wait and check mutual
 * exclusion. Locks may be released in any order. try_acquire returns NULL if it fails.
 */
struct guarded *acquire(struct worker *worker, uint32_t lock);
struct guarded *try_acquire(struct worker *worker, uint32_t lock);
void release(struct worker *worker, uint32_t lock);

/* Returns a uniform random number below `bound`, and advances `state` (SplitMix64). */
static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
    uint64_t bits = *state += UINT64_C(0x9e3779b97f4a7c15);

    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return (uint32_t)(((bits ^ (bits >> 31)) >> 32) * bound >> 32);
}

/*
 * Returns by how much the difference between two counts exceeds `allowed`. The counts may have
 * wrapped around.
 */
static inline uint64_t audit_excess(uint64_t one, uint64_t other, uint64_t allowed)
{
    uint64_t difference = one - other < other - one ? one - other : other - one;

    return difference > allowed ? difference - allowed : 0;
}
