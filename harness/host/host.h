/* What this host is and what it can do. */
#pragma once

#include "vmm/kvm.h"

#include <sched.h>
#include <sys/utsname.h>

/* What one iteration of work and one PAUSE cost. */
struct calibration {
    double work_ns;
    double pause_ns;
};

/* BROKEN is for what the host advertises and then gets wrong. */
enum support { SUPPORT_ABSENT, SUPPORT_BROKEN, SUPPORT_WORKS };

struct host {
    struct utsname names;
    char cpu_model[64];
    bool is_nested;
    const char *emulator; /* "qemu" or "bochs", or NULL */
    double cpu_quota;     /* in CPUs; NaN if there is none */
    int64_t ple_gap;      /* -1 where the module has no such parameter */
    int64_t ple_window;
    int64_t pause_filter_count;
    int64_t pause_filter_thresh;
    int64_t halt_poll_ns;

    /* From host_calibrate. */
    double tsc_per_ns;
    struct calibration calibration;

    /* From a trial in a VM. */
    bool has_kvm;
    struct kvm kvm;
    const char *backend; /* the KVM module */
    bool interprets_ring0;
    struct calibration ring0; /* where it does */
    enum support kvm_wake;
    struct error no_kvm_wake; /* why it does not work */
    bool can_trace_exits;
    struct error no_exit_trace;
};

void host_describe(struct host *host);
void host_close(struct host *host);
#define NO_HOST ((struct host){.kvm.fd = -1}) /* may be closed */
#define AUTO_HOST __attribute__((cleanup(host_close)))

/* Times work, PAUSE and the TSC on these CPUs, for about budget_ns. */
void host_calibrate(struct host *host, const cpu_set_t *cpus, uint64_t budget_ns);

/* The CPU time of one iteration of work just now, which shows how the host's speed drifts. */
double host_control_ns(void);

/* NULL if vCPUs in this ring can take pause-loop exits, else the reason. */
const char *host_lacks_ple(const struct host *host, uint32_t ring);

/* The emulator that --emulate has started this process in, or NULL. */
const char *host_emulator(void);
