/*
 * Defines what the harness and a VM's guest code share.
 *
 * A *job* describes what one VM is to do: which lock and workload to run, on how many vCPUs, and
 * with which settings.
 *
 * The *arena* is the VM's data area: one block of memory that holds the job, the locks, the
 * workload's data and each vCPU's worker (see worker.h). Its layout depends only on the job.
 *
 * The harness fills in the job and keeps its own copy. So the harness can find the results without
 * trusting anything that the guest wrote.
 */
#pragma once

#include "guest/platform.h"

enum { PROGRAM_NAME_BYTES = 32, JOB_NAME_BYTES = 128, WORKLOAD_TUNABLES = 4 };

/* The lock's tunables come first, then the workload's. */
enum { TUNABLES = LOCK_TUNABLES + WORKLOAD_TUNABLES };

/*
 * A job gives its program, lock and workload by name. An index would not do, because the linker may
 * order the registries differently for the guest and for the host.
 */
struct job {
    char program[PROGRAM_NAME_BYTES]; /* empty if the job runs a workload; see program.h */
    size_t program_bytes;
    char lock[JOB_NAME_BYTES];
    char workload[JOB_NAME_BYTES];
    uint32_t vcpus;
    uint64_t argument; /* for the program, which defines its meaning */
    uint64_t min_ops;  /* a vCPU ignores `stop` until it has done this many operations */
    uint64_t seed;
    uint64_t hold_count; /* --hold, in iterations of do_work */
    uint64_t think_count;
    uint64_t spin_count;
    uint64_t tau_count;
    uint64_t tune[TUNABLES];
    uint64_t idle_ns; /* how long a vCPU idles between operations */
    uint64_t idle_cycles;
    /* If set, an operation only calls do_work and takes no lock. A busy neighbour VM does so. */
    bool only_computes;
    bool has_timer; /* whether the vCPUs have a LAPIC timer */
    bool yields_are_directed;
    bool sends_pv_ipis;
    /* These two name an emulator whose bugs bare.c must work around. */
    bool is_under_qemu;
    bool is_under_bochs_amd;
    uint32_t tick_ns; /* 0: no ticks */
    /*
     * If set, each operation rearms a one-shot timer, and so gets at most one tick. A periodic tick
     * would wake a halted vCPU whose kick was lost, and hide the loss.
     */
    bool tick_once;
    uint32_t log_capacity; /* spans for each vCPU; 0: no recording */
    uint64_t stall_cycles;
    uint64_t tsc_khz;
};

#define WINDOW_UNSET UINT64_MAX

/*
 * The *window* is the part of a run that is measured. Its edges are on the guest's clock. Each is
 * WINDOW_UNSET until that moment comes and the host sets it.
 */
struct window {
    uint64_t open_tsc;
    uint64_t close_tsc;
};

/* The arena starts with this header. */
struct job_header {
    struct job job;
    _Alignas(CACHE_LINE) struct window window;
};

/*
 * Points to the parts of an arena. The host and the guest map the arena at different addresses, so
 * each has its own copy of this structure.
 */
struct arena {
    struct job_header *header;
    struct worker *workers;
    struct guarded *locks; /* the workload's locks, then one for the tick handler */
    uint32_t lock_count;
    /* This becomes cpu->table, which the lock type may use as it likes. */
    void *table;
    void *data;         /* the workload's or the program's */
    struct span *spans; /* log_capacity for each vCPU */
    bool *lines_run;    /* LOCK_LINES of them; see cpu_line_ran */
    size_t bytes;
};

/*
 * Finds the parts of the arena that is mapped at `base`. If `base` is NULL, the result serves only
 * to give the arena's size, in `bytes`.
 */
struct arena arena_at(void *base, const struct job *job);

/* Initialises an arena, which must start zeroed. */
void arena_init(const struct arena *arena, const struct job *job);

/*
 * Checks on the host that the locks gave mutual exclusion. No vCPU may still be running. Returns
 * the number of violations.
 */
uint64_t arena_audit(const struct arena *arena, const struct job *job);
