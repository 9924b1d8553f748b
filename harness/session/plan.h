/*
 * A plan describes what a session is to run: a job for each VM, the pCPUs, and the timing. plan_of
 * makes a plan from the user's configuration, converting times into the loop counts and TSC cycles
 * that the guest uses. The caller may adjust the plan before passing it to session_run.
 *
 * A job (see guest/job.h) is what one VM is to do. The measured VMs come first. Any neighbour VMs
 * follow. They compete for the pCPUs, and are left out of the result's counts and times. A failure
 * in a neighbour VM still fails the run.
 */
#pragma once

#include "guest/job.h"
#include "harness/config/config.h"
#include "vmm/vm.h"

struct vcpu_thread;
struct session;

struct plan {
    struct job jobs[MAX_VMS];
    uint32_t vms;        /* the number of VMs */
    uint32_t neighbours; /* how many of those VMs are neighbours */
    const void *input;   /* the initial contents of a guest program's data, or NULL for zeros */
    bool native;
    struct vm_config vm; /* every VM's settings; the session fills in the image and the sizes */
    cpu_set_t cpus;
    enum pin pin;
    enum groups groups;
    double quota; /* each measured VM's CPU quota as a share of its pCPUs, or 0 for none */
    uint64_t warmup_ns;
    uint64_t duration_ns;  /* the window's length, unless every vCPU finishes sooner */
    uint64_t grace_ns;     /* how long after the window the unfinished vCPUs are stopped */
    bool ends_with_vcpu_0; /* when vCPU 0 ends, the other vCPUs are stopped as if by Ctrl-C */
    uint64_t interval_ns;  /* the time between samples of the time series, or 0 for no series */
    bool traces_exits;
    bool counts_pause_exits;

    /* This optional callback runs once the VMs exist, before any vCPU has run. */
    bool (*prepare)(struct session *session, struct error *error);

    /* This optional callback runs on a vCPU's thread at each ABI_PORT_SYNC exit after the boot. */
    void (*on_sync)(struct vcpu_thread *vcpu_thread, uint32_t argument);

    /* This optional callback runs on the supervisor thread after each interval of the series. */
    void (*on_interval)(const struct session *session);

    void *context; /* for the three callbacks to use */
};

/* Returns the job of the measured VMs. The configuration must have been through config_bind. */
struct job job_of(const struct config *config, const struct host *host);

/* Returns the plan for a configuration, which must have been through config_bind. */
struct plan plan_of(const struct config *config, const struct host *host);

struct program;

/*
 * Makes every VM run a program (see guest/program.h) instead of its workload. The run lasts until
 * the program ends or `limit_ns` has passed.
 */
void plan_set_program(struct plan *plan, const struct program *program, uint64_t argument,
                      uint64_t limit_ns);
