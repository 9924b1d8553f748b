/*
 * Defines the busy work behind --hold and --think, and the code that times it for calibration. The
 * host and the guest both use this file.
 */
#pragma once

#include "guest/platform.h"

#ifndef PLATFORM_HEADER
/* Runs a chain of multiplications, whose speed depends on neither memory nor code layout. */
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

/*
 * Times a run of do_work and a run of PAUSEs. Keeps the shortest time so far of each in `fastest`.
 */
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
