/* Stands in for the kernel's clocks, its random numbers, and what it knows of other vCPUs. */
#pragma once

#include "guest/linux/basics.h"

/* Returns the time in nanoseconds. */
static inline u64 sched_clock(void)
{
    u64 khz = cpu_current()->tsc_khz;
    u64 cycles = cpu_clock();

    return cycles / khz * 1000000 + cycles % khz * 1000000 / khz;
}

#define local_clock sched_clock
#define ktime_get_ns sched_clock
#define ktime_get_mono_fast_ns sched_clock
#define get_cycles cpu_clock
#define NSEC_PER_USEC 1000L
#define NSEC_PER_MSEC 1000000L
#define NSEC_PER_SEC 1000000000L

#define HZ 1000
#define jiffies ((unsigned long)(sched_clock() / NSEC_PER_MSEC))
#define msecs_to_jiffies(ms) ((unsigned long)(ms))
#define time_after(one, other) ((long)((other) - (one)) < 0)
#define time_before(one, other) time_after(other, one)

/*
 * All random numbers come from cpu_random, so that the explorer can vary them. That includes
 * generators which take a seed of their own.
 */
#define get_random_u32() cpu_random(cpu_current())
#define get_random_u32_below(bound) ((u32)((u64)get_random_u32() * (bound) >> 32))
#define prandom_u32 get_random_u32
#define prandom_u32_max get_random_u32_below
#define next_pseudo_random32(seed) ((void)(seed), get_random_u32())

#define NUMA_NO_NODE (-1)
#define cpu_to_node(id) ((int)cpu_node(cpu_current(), (uint32_t)(id)))
#define numa_node_id() cpu_to_node(cpu_current()->id)
#define nr_node_ids ((unsigned int)cpu_current()->node_count)
#define num_possible_nodes() nr_node_ids
#define num_online_nodes() nr_node_ids

static inline bool pv_vcpu_is_preempted(long id)
{
    return cpu_is_preempted(cpu_current(), (uint32_t)id);
}
