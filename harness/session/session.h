/* One execution of a plan: its VMs, a thread for each vCPU, and all that they measured. */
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

enum edge { OPENING, CLOSING, EDGES };

/* A VM, or on another back end just its memory. */
struct guest {
    const struct job *job; /* the plan's, which the guest cannot write */
    struct runner *runners;
    struct vm vm;
    struct arena arena;
    struct latch *latches; /* native only */
    int64_t tsc_offset;    /* its clock minus the host's */
    uint64_t tsc_error;
    bool clocks_disagree;
    int throttled_fd;    /* -1 if it has no quota */
    uint64_t halts_seen; /* see session_is_deadlocked */
    double counts[COUNTS];
};

/* A vCPU's counters at one edge of the window. */
struct sample {
    double counts[COUNTS];
    bool has_stats;
    uint64_t *stats;
    uint64_t *vm_stats; /* vCPU 0 only */
};

/* The last three come with a fault's text. */
enum runner_end {
    RUNNER_RUNNING,
    RUNNER_DONE,
    RUNNER_STOPPED,
    RUNNER_HALTED,
    RUNNER_REFUSED,
    RUNNER_EXCEPTION,
    RUNNER_FAULT,
};

/* The thread of one vCPU. */
struct runner {
    struct session *session;
    struct guest *guest;
    uint32_t vm;
    uint32_t id;
    int pcpu;          /* -1 if it is not pinned */
    struct vcpu *vcpu; /* NULL if there is no VM */
    struct worker *worker;
    struct thread thread;
    int pause_fd;
    int steal_fd;
    bool has_arrived;
    bool was_moved;                  /* off the pCPUs that it was given */
    int policy;                      /* the scheduler's, at the end */
    int64_t offset_low, offset_high; /* bounds on the guest's clock minus the host's */
    volatile sig_atomic_t edges;     /* samples taken */
    struct sample samples[EDGES];
    volatile sig_atomic_t can_jump; /* these three are native only */
    uint32_t halt_limit_ns;
    sigjmp_buf stop_point;
    enum runner_end end;
    uint64_t rip; /* where it was stopped */
    struct error fault;
    double counts[COUNTS];
};

struct session {
    struct plan plan;
    const struct backend *backend;
    const struct host *host;
    int interrupt_fd;
    struct guest *guests;
    uint32_t guests_created;
    struct runner *runners; /* VM by VM */
    uint32_t runner_count;
    uint32_t measured_count; /* the first so many, and the rest are the neighbours' */
    struct stats_layout vcpu_stats, vm_stats;
    struct exit_trace exits;
    struct switch_trace switches;
    struct time_series series;
    struct suspension suspension;
    struct cpu_groups groups;

    /* Shared with the runners. */
    int event_fd;
    uint32_t arrived, released, finished, aborted;
    uint64_t open_at_ns;
    uint64_t edge_ns[EDGES], edge_tsc[EDGES]; /* as the first runner to pass each edge found it */
    uint64_t edge_raw_ns[EDGES];              /* the same, for the trace of exits */

    struct result result;
};

/* Whoever can will run a suspended session again, up to this many times in all. */
enum { TRIES_IF_SUSPENDED = 3 };

/* NULL if it could not be set up or did not boot. A run that broke is a session with a status. */
struct session *session_run(const struct plan *plan, const struct host *host, int interrupt_fd,
                            struct error *error);
void session_free(struct session **pointer);
#define AUTO_SESSION __attribute__((cleanup(session_free)))

/* What broke or did not finish, with the vCPUs involved, or NULL. The caller frees it. */
char *session_diagnosis(const struct session *session);

/* The first VM's program data, as the guest left it. */
const void *session_data(const struct session *session);

/* The growth of one of KVM's statistics in the window. NaN if the host does not give it. */
double runner_stat(const struct runner *runner, const char *name);

/* So far, as pause_exits_in has them. For the vCPU's own thread. */
double runner_pause_exits(const struct runner *runner);

/* The scheduler's account of the time that the opening thread has waited for a CPU, or NaN. */
int steal_open(void);
double steal_read_ns(int fd);

/* Whether the thread sleeps, with nothing on its way to wake it. */
bool runner_is_asleep(const struct runner *runner);

/* The CPU time that its thread has had, or 0 once that has ended. */
uint64_t runner_cpu_ns(const struct runner *runner);

static inline bool runner_has_ended(const struct runner *runner)
{
    return shared_load(&runner->end) != RUNNER_RUNNING;
}
