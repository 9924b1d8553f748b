/* One configuration: parsed from flags, bound to a host, and turned into a plan and a record. */
#pragma once

#include "harness/base/names.h"
#include "harness/base/units.h"
#include "harness/config/flags.h"
#include "harness/session/session.h"

/* In the order of each flag's choices. */
enum { RING_AUTO, RING_0, RING_3 };
enum { WAKE_AUTO, WAKE_KVM, WAKE_VMM };
enum { PLE_AUTO, PLE_ON, PLE_OFF };

#define HALT_POLL_OF_HOST UINT64_MAX

/* The flag table stores every number as a uint64_t. */
struct config {
    size_t lock; /* in the registry */
    size_t workload;
    cpu_set_t cpus;
    uint64_t pcpus, vcpus, vms, pin;
    uint64_t duration_ns, warmup_ns, hold_ns, think_ns;
    struct spins spin, tau;
    struct spins tune[LOCK_TUNABLES]; /* for the other kinds of tunable, only `amount` counts */
    uint64_t ring, wake, ple, halt_poll_ns, tick_hz;
    uint64_t native, stalls, stall_threshold_ns, seed;
    char label[MAX_LABEL_BYTES + 1];
};

/* Needs no KVM, so bad usage is reported as such on any host. */
bool config_parse(struct config *config, const struct settings *settings, struct error *error);

/* Settles each "auto", and refuses what this host cannot do. */
bool config_bind(struct config *config, const struct host *host, struct error *error);

/* These need a bound configuration. The caller frees the command. */
struct plan config_plan(const struct config *config, const struct host *host);
json_t *config_json(const struct config *config, const struct host *host);
char *config_command(const struct config *config);

/* Sources for find_name. The last takes a lock type as its context. */
name_source lock_names, workload_names, tunable_names;

/* A tunable's value, as written and as parsed. */
bool tunable_parse(const struct tunable *tunable, const char *text, struct spins *value,
                   struct error *error);
struct word tunable_word(const struct tunable *tunable, struct spins value);
