/* Calibrated work, and the timing of it that host and guest share. */
#pragma once

#include "guest/platform.h"

#ifndef PLATFORM_HEADER
/* A chain of multiplications, whose speed depends on neither memory nor layout. */
static inline void do_work(uint64_t count)
{
    uint64_t value = 3;

    if (count)
        __asm__ volatile(".p2align 4\n1: imul %1, %1\n dec %0\n jnz 1b"
                         : "+r"(count), "+r"(value)
                         :
                         : "memory");
}
#endif

struct timing {
    uint64_t work_cycles;
    uint64_t pause_cycles;
};

static inline uint64_t fenced_clock(void)
{
    __asm__ volatile("lfence" : : : "memory");
    return cpu_clock();
}

/* Times some work and some PAUSEs, and keeps each time if it is the shortest so far. */
static inline void time_iterations(struct timing *fastest, uint64_t work_iterations,
                                   uint64_t pause_iterations)
{
    uint64_t begin_tsc = fenced_clock();

    do_work(work_iterations);

    uint64_t middle_tsc = fenced_clock();

    for (uint64_t i = 0; i < pause_iterations; i++)
        cpu_relax();

    uint64_t end_tsc = fenced_clock();

    if (middle_tsc - begin_tsc < fastest->work_cycles)
        fastest->work_cycles = middle_tsc - begin_tsc;
    if (end_tsc - middle_tsc < fastest->pause_cycles)
        fastest->pause_cycles = end_tsc - middle_tsc;
}
