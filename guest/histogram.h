/*
 * A histogram of times in cycles. Each power of two has 16 buckets, so the middle of a bucket is
 * within 3.2% of any time that it counts.
 */
#pragma once

#include <stdint.h>

enum {
    HISTOGRAM_STEP_BITS = 4,
    HISTOGRAM_STEPS = 1 << HISTOGRAM_STEP_BITS,
    HISTOGRAM_BUCKETS = 44 * HISTOGRAM_STEPS, /* up to 2^47 cycles: hours */
};

struct histogram {
    uint64_t counts[HISTOGRAM_BUCKETS];
};

static inline uint32_t histogram_bucket(uint64_t cycles)
{
    uint32_t shift = 63 - HISTOGRAM_STEP_BITS - (uint32_t)__builtin_clzll(cycles | HISTOGRAM_STEPS);
    uint32_t bucket = shift * HISTOGRAM_STEPS + (uint32_t)(cycles >> shift);

    return bucket < HISTOGRAM_BUCKETS ? bucket : HISTOGRAM_BUCKETS - 1;
}

static inline uint64_t histogram_middle(uint32_t bucket)
{
    uint32_t shift = bucket < HISTOGRAM_STEPS ? 0 : bucket / HISTOGRAM_STEPS - 1;

    return ((uint64_t)(bucket - shift * HISTOGRAM_STEPS) << shift) + (UINT64_C(1) << shift) / 2;
}
