/* What this host is and what it can do. */
#pragma once

#include "harness/base/units.h"
#include "harness/host/delegation.h"
#include "harness/host/scheduler.h"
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

#define HYPERVISOR_KVM "KVMKVMKVM"
#define HYPERVISOR_QEMU "TCGTCGTCGTCG" /* when it emulates */

struct host {
    struct utsname names;
    struct short_text boot_id, kvm_build; /* each is empty if it is unknown */
    char cpu_model[64];
    bool is_amd;       /* or Hygon */
    bool has_idle_hlt; /* AMD's intercept, with which no HLT exits while an NMI is pending */
    bool is_nested;
    char hypervisor[13];      /* the signature in CPUID of what this host runs on, or empty */
    const char *emulator;     /* "qemu" or "bochs", or NULL */
    const char *emulated_cpu; /* as that emulator names it, or NULL */
    double cpu_quota;         /* in CPUs; NaN if there is none */
    int64_t ple_gap;          /* -1 where the module has no such parameter */
    int64_t ple_window;
    int64_t pause_filter_count;
    int64_t pause_filter_thresh;
    int64_t halt_poll_ns;
    /* These two are 1 or 0, or -1 if that is unknown. */
    int64_t apicv;       /* Intel's APICv or AMD's AVIC, which deliver interrupts with no exit */
    int64_t virtual_nmi; /* AMD's, with which the processor holds a pending NMI */
    struct scheduler scheduler;
    struct delegation delegation;

    /* From host_calibrate. */
    cpu_set_t cpus; /* that it ran on */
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
    bool kicks_by_msi;  /* KVM has a LAPIC and no hypercalls, so checks have the VMM send kicks */
    bool is_denied_ple; /* the hypervisor under this host offers it, and delivers no exit */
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

/* Whether the module's parameters for PLE are out of sight, as where /sys is masked. */
bool host_hides_ple(const struct host *host);

/* NULL if vCPUs in this ring are known to take pause-loop exits, else the reason. */
const char *host_lacks_ple(const struct host *host, uint32_t ring);

/* Whether KVM takes this many vCPUs with an in-kernel LAPIC. Its max_vcpus does not always say. */
bool host_takes_lapics(const struct host *host, uint64_t vcpus, struct error *error);

/* On AMD, a hypervisor under this host may use its own pause count. KVM did before Linux 7.1. */
bool host_may_get_outer_pause_count(const struct host *host);

/* Whether a HLT can go unseen by KVM, because an NMI is pending. */
bool host_may_halt_in_processor(const struct host *host);

bool host_is_under_bochs(const struct host *host);

/* The emulator that --emulate has started this process in, or NULL. */
const char *host_emulator(void);
