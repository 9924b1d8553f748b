/*
 * A session is one execution of a plan (see plan.h). A session holds the VMs, a host thread for
 * each vCPU, and everything that was measured.
 *
 * The vCPUs boot, wait for each other at a start barrier, and run through a warm-up. Then comes the
 * window, which is the period in which everything is counted. After the window, each vCPU has a
 * grace period in which to finish before it is stopped.
 *
 * The thread that calls session_run is the supervisor. The supervisor starts the vCPU threads and
 * watches over them.
 */
#pragma once

#include "harness/base/clock.h"
#include "harness/host/cpu_groups.h"
#include "harness/session/exits.h"
#include "harness/session/plan.h"
#include "harness/session/result.h"
#include "harness/session/series.h"
#include "harness/session/suspension.h"
#include "harness/session/switches.h"
#include "vmm/stats.h"
#include "vmm/thread.h"
#include "vmm/vcpu.h"

#include <math.h>
#include <setjmp.h>

/*
 * The start and the end of the window. Several arrays below have an element for each. Code in
 * guest/ calls the same two moments the window's edges, open_tsc and close_tsc.
 */
enum window_boundary { WINDOW_START, WINDOW_END, WINDOW_BOUNDARIES };

/* One VM. With --native and in the model there is no real VM, and `vm` is unused. */
struct guest {
    const struct job *job; /* the plan's copy of the job, which the guest cannot write */
    struct vcpu_thread *vcpu_threads;
    struct vm vm;
    struct arena arena;           /* holds the job, the locks and the workers; see guest/job.h */
    struct latch *latches;        /* with --native, each vCPU halts on one of these futexes */
    int64_t tsc_offset;           /* the guest's TSC minus the host's TSC */
    uint64_t tsc_error;           /* the most cycles by which tsc_offset can be wrong */
    bool clocks_disagree;         /* some vCPU's TSC offset differs from that of vCPU 0 */
    int throttled_fd;             /* for throttled_read_ns, or -1 if the VM has no CPU quota */
    uint64_t last_halt_signature; /* from the previous deadlock check; see verdict.c */
    double counts[COUNTS];        /* the sums over this VM's vCPUs */
};

/* A snapshot of a vCPU's counters, taken at the start or the end of the window. */
struct sample {
    double counts[COUNTS];
    bool has_stats;     /* KVM's binary statistics were read successfully */
    uint64_t *stats;    /* KVM's statistics for the vCPU */
    uint64_t *vm_stats; /* KVM's statistics for the VM, which only vCPU 0 reads */
};

/*
 * How a vCPU thread ended. The order matters, because code compares these values with < and >=.
 * From VCPU_THREAD_REFUSED onwards, the thread's `fault` describes the failure.
 */
enum vcpu_thread_end {
    VCPU_THREAD_RUNNING,   /* the thread has not ended yet */
    VCPU_THREAD_DONE,      /* the guest code finished */
    VCPU_THREAD_STOPPED,   /* the host stopped the vCPU before it finished */
    VCPU_THREAD_HALTED,    /* the host stopped the vCPU while it was halted */
    VCPU_THREAD_REFUSED,   /* the host denied this process a resource */
    VCPU_THREAD_EXCEPTION, /* the guest took an unexpected exception */
    VCPU_THREAD_FAULT,     /* an assertion or an ioctl failed, or an exit made no sense */
};

/* The host thread that runs one vCPU. */
struct vcpu_thread {
    struct session *session;
    struct guest *guest;
    uint32_t vm;           /* the VM's index in the session */
    uint32_t id;           /* the vCPU's index in its VM */
    int pcpu;              /* -1 if the thread is not pinned */
    struct vcpu *vcpu;     /* NULL with --native and in the model */
    struct worker *worker; /* the state that the guest code keeps for this vCPU */
    struct thread thread;
    int pause_exits_fd; /* a perf counter of pause-loop exits, or -1 */
    int steal_fd;       /* from steal_open */
    bool has_arrived;   /* the thread has been counted at the start barrier */
    bool was_moved;     /* the thread's final affinity was not the planned one */
    int policy;         /* the thread's scheduling policy when it ended */
    int64_t tsc_offset_min, tsc_offset_max; /* bounds on the guest's TSC minus the host's */

    /* The boundary that the thread will sample next, or WINDOW_BOUNDARIES after both. */
    volatile sig_atomic_t next_boundary;
    struct sample samples[WINDOW_BOUNDARIES];

    enum vcpu_thread_end end;
    uint64_t rip; /* the guest's RIP, if the host stopped the vCPU */
    struct error fault;
    double counts[COUNTS]; /* the totals for the window, which session_add_up fills in */

    /* The remaining members are used only with --native. */
    uint32_t halt_limit_ns;         /* the timeout of each halt, or 0 for none */
    sigjmp_buf stop_point;          /* native_stop ends the guest code by jumping here */
    volatile sig_atomic_t can_jump; /* a jump to stop_point is safe now */
};

struct session {
    struct plan plan;
    const struct backend *backend;
    const struct host *host;
    int interrupt_fd; /* becomes readable on Ctrl-C */
    struct guest *guests;
    uint32_t guests_created;
    struct vcpu_thread *vcpu_threads; /* those of VM 0, then those of VM 1, and so on */
    uint32_t vcpu_thread_count;
    /* How many threads the measured VMs have. These threads come first in vcpu_threads. */
    uint32_t measured_count;
    struct stats_layout vcpu_stats, vm_stats;
    struct exit_trace exits;
    struct switch_trace switches;
    struct time_series series;
    struct suspension suspension;
    struct cpu_groups groups;

    /* The supervisor shares the following members with the vCPU threads. */
    int event_fd;              /* a vCPU thread writes to this eventfd to wake the supervisor */
    uint32_t arrived_count;    /* threads that have reached the start barrier, or ended before it */
    uint32_t released;         /* a futex that becomes 1 when the start barrier opens */
    uint32_t finished_count;   /* threads that have ended */
    uint32_t aborted;          /* 1 tells every thread to stop at once */
    uint64_t planned_start_ns; /* when the window is due to start */

    /*
     * When the window really started and ended, on three clocks. The first vCPU thread to pass a
     * boundary records the time, which is 0 until then.
     */
    uint64_t boundary_ns[WINDOW_BOUNDARIES];     /* CLOCK_MONOTONIC */
    uint64_t boundary_tsc[WINDOW_BOUNDARIES];    /* the host's TSC */
    uint64_t boundary_raw_ns[WINDOW_BOUNDARIES]; /* CLOCK_MONOTONIC_RAW, for the exit trace */

    struct result result;
};

/* A caller that can repeat a suspended session (see suspension.h) makes at most this many tries. */
enum { TRIES_IF_SUSPENDED = 3 };

/*
 * Runs a plan to its end. Returns NULL, with an error, if the session could not be set up, did not
 * boot, or was denied a resource at any time. After any other failure it returns a session, and
 * result.status says what went wrong.
 */
struct session *session_run(const struct plan *plan, const struct host *host, int interrupt_fd,
                            struct error *error);
void session_free(struct session **pointer);
#define AUTO_SESSION __attribute__((cleanup(session_free)))

/*
 * Returns a text that says what failed or did not finish, and names the vCPUs involved. Returns
 * NULL if there is nothing to report. The caller frees the text.
 */
char *session_diagnosis(const struct session *session);

/* Returns the data of the first VM's program (see guest/program.h), as the guest left it. */
const void *session_data(const struct session *session);

/*
 * Returns how much one of KVM's vCPU statistics grew during the window, or NaN if the host does not
 * provide that statistic.
 */
double vcpu_thread_stat(const struct vcpu_thread *vcpu_thread, const char *name);

/*
 * Returns the vCPU's pause-loop exits so far, as pause_exits_in counts or estimates them. Call this
 * only on the vCPU's own thread.
 */
double vcpu_thread_pause_exits(const struct vcpu_thread *vcpu_thread);

/*
 * A thread's steal time is how long it has waited on a run queue for a CPU. steal_open opens the
 * calling thread's schedstat file. steal_read_ns returns that thread's steal time so far, or NaN if
 * the kernel does not provide it.
 */
int steal_open(void);
double steal_read_ns(int fd);

/* Returns whether the thread is asleep with no wake-up pending. */
bool vcpu_thread_is_asleep(const struct vcpu_thread *vcpu_thread);

/* Returns the CPU time that the thread has used, or 0 once the thread has ended. */
uint64_t vcpu_thread_cpu_ns(const struct vcpu_thread *vcpu_thread);

static inline bool vcpu_thread_has_ended(const struct vcpu_thread *vcpu_thread)
{
    return shared_load(&vcpu_thread->end) != VCPU_THREAD_RUNNING;
}
