/* The workload interface. A file in workloads/ fills in one struct workload and registers it. */
#pragma once

#include "guest/worker.h"

/* What the host hands a workload's check. The guest wrote the data, so no index in it is safe. */
struct audit {
    const void *data;
    const struct guarded *locks;
    uint32_t vcpus;
    uint64_t acquisitions;
    uint64_t cut_short; /* critical sections that a forced stop left half done */
};

struct workload {
    const char *name;
    const char *summary;
    const char *invariant;
    uint32_t lock_count;
    struct tunable tunables[WORKLOAD_TUNABLES]; /* read with workload_tunable */
    size_t (*bytes)(uint32_t vcpus);
    void (*init)(void *data, uint32_t vcpus);

    /* One operation. It must stay within its data even under a lock that excludes nobody. */
    void (*step)(struct worker *worker);

    /* For a workload that sends IPIs, and so needs the kvm wake path. */
    interrupt_handler *take_ipi;
    void (*leave)(struct worker *worker); /* after the vCPU's last operation */

    /* Gives the number of violations. */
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

/* The workload's locks, by index: timed, checked for exclusion, and released in any order. */
struct guarded *acquire(struct worker *worker, uint32_t lock);
struct guarded *try_acquire(struct worker *worker, uint32_t lock);
void release(struct worker *worker, uint32_t lock);

/* Uniform below `bound`, from the vCPU's own seeded stream (SplitMix64). */
static inline uint32_t random_below(uint64_t *state, uint32_t bound)
{
    uint64_t bits = *state += UINT64_C(0x9e3779b97f4a7c15);

    bits = (bits ^ (bits >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94d049bb133111eb);
    return (uint32_t)(((bits ^ (bits >> 31)) >> 32) * bound >> 32);
}

/* By how much two counts differ beyond what is allowed. Tallies may wrap. */
static inline uint64_t audit_excess(uint64_t one, uint64_t other, uint64_t allowed)
{
    uint64_t difference = one - other < other - one ? one - other : other - one;

    return difference > allowed ? difference - allowed : 0;
}
