/* One configuration: parsed from flags or built in code, then bound to a host. */
#pragma once

#include "guest/workload.h"
#include "harness/base/names.h"
#include "harness/base/units.h"
#include "harness/config/flags.h"
#include "harness/emulate/emulator.h"
#include "harness/host/host.h"

/* In the order of each flag's choices. */
enum pin { PIN_BALANCED, PIN_STACKED, PIN_FREE };
enum groups { GROUPS_NONE, GROUPS_VM, GROUPS_VCPU };
enum ring { RING_AUTO, RING_0, RING_3 };
enum wake { WAKE_AUTO, WAKE_KVM, WAKE_VMM };
enum ipi { IPI_APIC, IPI_PV };
enum choice { CHOICE_AUTO, CHOICE_ON, CHOICE_OFF };

#define HALT_POLL_OF_HOST UINT64_MAX

struct config {
    const struct lock_type *lock;    /* see config_set_job */
    const struct workload *workload; /* likewise */
    struct spins tune[TUNABLES];     /* for the other kinds of tunable, only `amount` counts */
    cpu_set_t cpus;
    uint64_t pcpus, vcpus, vms, neighbours;
    const struct lock_type *neighbour; /* with neighbours: their lock, or NULL if they are busy */
    enum pin pin;
    enum groups groups;
    double quota_percent; /* 0 for none */
    uint64_t duration_ns, warmup_ns, hold_ns, think_ns, idle_ns;
    uint64_t interval_ns; /* 0 for none */
    enum ipi ipi;
    struct spins spin, tau;
    enum ring ring;
    enum wake wake;
    enum choice ple, exit_reasons;
    uint64_t halt_poll_ns, tick_hz;
    bool native, stalls;
    uint64_t stall_threshold_ns, seed;
    char label[MAX_LABEL_BYTES + 1];
    enum emulator emulate;
    const char *cpu_model, *kernel, *modules, *kvm_options, *sched_features,
        *kernel_args; /* or NULL */
};

/* Needs no KVM, so bad usage is reported as such on any host. */
bool config_parse(struct config *config, const struct settings *settings, struct error *error);

/* Its first part, which zeroes all but the lock and the workload. */
bool config_parse_job(struct config *config, const struct settings *settings, struct error *error);

/* Its part for the pCPUs, the neighbours and the vCPUs. */
bool config_choose_topology(struct config *config, const struct settings *settings,
                            struct error *error);

/* What no flags at all would give, on up to `pcpus` of the allowed CPUs. */
struct config config_default(uint64_t pcpus);

/* Also gives their tunables the defaults. */
void config_set_job(struct config *config, const struct lock_type *lock,
                    const struct workload *workload);

/* The same for the lock alone. The workload keeps its tunables. */
void config_set_lock(struct config *config, const struct lock_type *lock);

/* What config->tune[index] is the value of. NULL for a place that is not in use. */
const struct tunable *config_tunable(const struct config *config, size_t index);

static inline uint64_t config_all_vcpus(const struct config *config)
{
    return (config->vms + config->neighbours) * config->vcpus;
}

/* False if the workload needs a wake path that this host or this configuration lacks. */
bool config_suits_workload(const struct config *config, const struct host *host,
                           struct error *error);

/* Settles each "auto", and refuses what this host cannot do. */
bool config_bind(struct config *config, const struct host *host, struct error *error);

/* False for a setting that means nothing in this configuration, or that was left to the host. */
bool config_has(const struct config *config, enum flag_id id);

/* A flag's value as a user would write it, and a whole command. The caller frees both. */
char *config_text(const struct config *config, enum flag_id id);
char *config_command(const struct config *config);

/* Sources for find_name. The last takes a configuration as its context. */
name_source lock_names, workload_names, tunable_names;

/* Refuses a lock of Linux's that this build lacks. The nearest name would be our own rewrite. */
bool check_lock_is_built(const char *name, struct error *error);

struct short_text tunable_text(const struct config *config, size_t index);
