/* One execution of a plan: its VMs, a thread for each vCPU, and all that they measured. */
#pragma once

#include "guest/worker.h"
#include "harness/base/clock.h"
#include "harness/host/host.h"
#include "harness/session/exits.h"
#include "harness/session/switches.h"
#include "vmm/stats.h"
#include "vmm/thread.h"
#include "vmm/vcpu.h"

#include <setjmp.h>

enum pin { PIN_BALANCED, PIN_STACKED, PIN_FREE };

struct plan {
    struct job job;
    uint32_t vms;
    bool native;
    struct vm_config vm; /* the session fills in the image and the sizes */
    cpu_set_t cpus;
    enum pin pin;
    uint64_t warmup_ns;
    uint64_t duration_ns; /* the window also closes when every vCPU has finished */
    uint64_t grace_ns;    /* then vCPUs are stopped where they are */
    bool traces_exits;
    bool counts_pause_exits;
    bool ignores_interrupt;
};

/* A VM, or with --native just its memory. */
struct guest {
    struct vm vm;
    struct arena arena;
    struct latch *latches; /* native only */
    int64_t tsc_offset;    /* its clock minus the host's */
    uint64_t tsc_error;
    bool clocks_disagree;
};

/* A vCPU's counters at one edge of the window. */
struct sample {
    uint64_t late_ns; /* how long after the edge the thread got to take it */
    uint64_t run_ns;
    uint64_t steal_ns;
    uint64_t preemptions;
    uint64_t pause_exits;
    bool has_steal, has_stats, has_pause_exits;
    struct vcpu_exits exits;
    struct worker_counters counters;
    uint64_t events[LOCK_EVENTS];
    uint64_t *stats;
    uint64_t *vm_stats; /* vCPU 0 only */
};

enum runner_end { RUNNER_DONE, RUNNER_STOPPED, RUNNER_HALTED, RUNNER_FAULT };

/* The thread of one vCPU. */
struct runner {
    struct session *session;
    struct guest *guest;
    uint32_t vm;
    uint32_t id;
    int pcpu;          /* -1 if it is not pinned */
    struct vcpu *vcpu; /* NULL if native */
    struct worker *worker;
    struct thread thread;
    int pause_fd;
    bool has_arrived;
    int64_t offset_low, offset_high; /* bounds on the guest's clock minus the host's */
    volatile sig_atomic_t edges;     /* samples taken */
    struct sample samples[2];
    volatile sig_atomic_t can_jump; /* native only */
    sigjmp_buf stop_point;
    enum runner_end end;
    uint64_t rip; /* where it was stopped */
    struct error fault;
};

enum status { STATUS_OK, STATUS_VIOLATION, STATUS_DEADLOCK, STATUS_FAULT, STATUS_INTERRUPTED };

struct session {
    struct plan plan;
    const struct host *host;
    struct guest *guests;
    uint32_t guests_created;
    struct runner *runners; /* VM by VM */
    uint32_t runner_count;
    struct stats_layout vcpu_stats, vm_stats;
    struct exit_trace exits;
    struct switch_trace switches;

    /* Shared with the runners. */
    int event_fd;
    uint32_t arrived, released, finished, aborted;
    uint64_t open_at_ns;
    uint64_t edge_ns[2], edge_tsc[2]; /* as the first runner to pass each edge found it */

    enum status status;
    uint64_t violations;
};

/* NULL if it could not be set up. A run that broke is a session with a status. */
struct session *session_run(const struct plan *plan, const struct host *host, struct error *error);
void session_free(struct session **pointer);
#define AUTO_SESSION __attribute__((cleanup(session_free)))

/* What broke or did not finish, with the vCPUs involved, or NULL. The caller frees it. */
char *session_diagnosis(const struct session *session);

/* The window on a guest's clock. */
struct window session_window(const struct session *session, const struct guest *guest);

/* The growth of a counter in the window, for one runner. */
#define RUNNER_DELTA(runner, field) ((runner)->samples[1].field - (runner)->samples[0].field)

/* The same for a KVM statistic, and for steal time. NaN if the host does not give it. */
double runner_stat(const struct runner *runner, const char *name);
double runner_steal_ns(const struct runner *runner);
