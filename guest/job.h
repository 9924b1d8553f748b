/*
 * What a VM is to do, and where everything lies in its data area. The harness fills in the job and
 * keeps its own copy, so it finds the results without trusting anything that the guest wrote.
 */
#pragma once

#include "guest/platform.h"

enum { PROGRAM_NAME_BYTES = 32, JOB_NAME_BYTES = 128, WORKLOAD_TUNABLES = 4 };

/* The lock's tunables come first, then the workload's. */
enum { TUNABLES = LOCK_TUNABLES + WORKLOAD_TUNABLES };

/* It has names, because a linker may order the registries differently for guest and host. */
struct job {
    char program[PROGRAM_NAME_BYTES]; /* empty for a workload; see program.h */
    size_t program_bytes;
    char lock[JOB_NAME_BYTES];
    char workload[JOB_NAME_BYTES];
    uint32_t vcpus;
    uint64_t argument; /* for the program, which defines its meaning */
    uint64_t min_ops;  /* a workload goes on until each vCPU has done this many operations */
    uint64_t seed;
    uint64_t hold_count; /* iterations of do_work */
    uint64_t think_count;
    uint64_t spin_count;
    uint64_t tau_count;
    uint64_t tune[TUNABLES];
    uint64_t idle_ns; /* between operations */
    uint64_t idle_cycles;
    bool only_computes; /* in place of the workload's step, as a busy neighbour does */
    bool has_timer;     /* the LAPIC's */
    bool yields_are_directed;
    bool sends_pv_ipis;
    bool is_under_qemu;      /* whose emulation has faults that bare.c makes up for */
    bool is_under_bochs_amd; /* likewise */
    uint32_t tick_ns;        /* 0: no ticks */
    bool tick_once;          /* one tick for each operation, so none can cover for a lost kick */
    uint32_t log_capacity;   /* spans for each vCPU; 0: no recording */
    uint64_t stall_cycles;
    uint64_t tsc_khz;
};

#define WINDOW_UNSET UINT64_MAX

/* The measured window on the guest's clock. The host sets each edge as it passes. */
struct window {
    uint64_t open_tsc;
    uint64_t close_tsc;
};

/* The start of the data area. */
struct job_header {
    struct job job;
    _Alignas(CACHE_LINE) struct window window;
};

/* The parts of a data area, for whoever has it mapped at `base`. */
struct arena {
    struct job_header *header;
    struct worker *workers;
    struct guarded *locks; /* the workload's, then the tick handler's */
    uint32_t lock_count;
    void *table;
    void *data;         /* the workload's or the program's */
    struct span *spans; /* log_capacity for each vCPU */
    bool *lines_run;    /* LOCK_LINES of them; see cpu_line_ran */
    size_t bytes;
};

/* With a null base, only `bytes` means anything. */
struct arena arena_at(void *base, const struct job *job);

/* Prepares a zeroed data area. */
void arena_init(const struct arena *arena, const struct job *job);

/* The host's own check of mutual exclusion, once no vCPU runs. Gives the violations it finds. */
uint64_t arena_audit(const struct arena *arena, const struct job *job);
