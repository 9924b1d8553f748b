/* What this host is and what it can do. */
#pragma once

#include "harness/base/json.h"
#include "vmm/kvm.h"

#include <sys/utsname.h>

/* What one turn of work and one PAUSE cost. */
struct calibration {
    double work_ns;
    double pause_ns;
};

struct host {
    struct utsname names;
    char cpu_model[64];
    bool is_nested;
    double cpu_quota;    /* in CPUs; NaN if there is none */
    const char *backend; /* the KVM module, or NULL */
    int64_t ple_gap;     /* -1 where the module has no such parameter */
    int64_t ple_window;
    int64_t pause_filter_count;
    int64_t halt_poll_ns;

    /* From host_calibrate. */
    double tsc_per_ns;
    struct calibration calibration;

    /* From host_try_kvm. */
    bool has_kvm;
    struct kvm kvm;
    bool interprets_ring0;
    struct calibration ring0; /* where it does */
    bool has_kvm_wake;
    struct error no_kvm_wake; /* why not */
};

void host_describe(struct host *host);
void host_close(struct host *host);

/* Times work, PAUSE and the TSC, for about budget_ns. */
void host_calibrate(struct host *host, uint64_t budget_ns);

/* Opens KVM and finds out, in a real VM, how it runs ring 0 and whether it serves kicks. */
bool host_try_kvm(struct host *host, struct error *error);

/* NULL if vCPUs in this ring can take pause-loop exits, else the reason. */
const char *host_lacks_ple(const struct host *host, uint32_t ring);

/* The "host" part of a record. */
json_t *host_json(const struct host *host);
