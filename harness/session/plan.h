/* What a session is to run: a configuration in the guest's units, which its caller may adjust. */
#pragma once

#include "guest/job.h"
#include "harness/config/config.h"
#include "vmm/vm.h"

struct runner;
struct session;

struct plan {
    struct job jobs[MAX_VMS];
    uint32_t vms;
    uint32_t neighbours; /* the last so many of those VMs, which the result leaves out */
    const void *input;   /* what a program's data starts as; NULL for zeros */
    bool native;
    struct vm_config vm; /* the session fills in the image and the sizes */
    cpu_set_t cpus;
    enum pin pin;
    enum groups groups;
    double quota; /* of each measured VM, as a share of its pCPUs; 0 for none */
    uint64_t warmup_ns;
    uint64_t duration_ns;  /* the window also closes when every vCPU has finished */
    uint64_t grace_ns;     /* then vCPUs are stopped where they are */
    bool ends_with_vcpu_0; /* the others are then stopped where they are, as by an interrupt */
    uint64_t interval_ns;  /* between the samples of the series, or 0 */
    bool traces_exits;
    bool counts_pause_exits;

    /* Optional. It runs once the VMs exist, before any vCPU has run. */
    bool (*prepare)(struct session *session, struct error *error);

    /* Optional. It runs on the vCPU's own thread, at each ABI_PORT_SYNC after the boot. */
    void (*on_sync)(struct runner *runner, uint32_t argument);

    /* Optional. It runs on the session's own thread, once the series has a new interval. */
    void (*on_interval)(const struct session *session);
    void *context; /* for those three */
};

/* These need a bound configuration. The job is that of its measured VMs. */
struct job job_of(const struct config *config, const struct host *host);
struct plan plan_of(const struct config *config, const struct host *host);

/* Has every VM run a program in place of its workload, until it ends or the limit passes. */
struct program;
void plan_set_program(struct plan *plan, const struct program *program, uint64_t argument,
                      uint64_t limit_ns);
