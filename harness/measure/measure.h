/* Making a host ready, and taking one configuration to its result and its record. */
#pragma once

#include "harness/records/record.h"

/* What a set of configurations needs of a host. It starts zeroed. */
struct host_needs {
    cpu_set_t cpus;
    uint64_t longest_ns; /* of one run */
    uint64_t most_vcpus;
    bool needs_kvm, needs_groups, may_trace_exits;
};

void needs_add(struct host_needs *needs, const struct config *config);
struct host_needs needs_of(const struct config *config);

/* Describes the host, calibrates it, and tries its KVM. Call host_close after a failure too. */
bool measure_prepare(struct host *host, const struct host_needs *needs, uint64_t calibration_ns,
                     struct error *error);

#define NO_CALIBRATION "--calibration: %s has no record with host.work_ns and host.pause_ns"

/* A record's calibration, with which later runs do the same work. */
bool calibration_of(const json_t *record, struct calibration *calibration);
bool calibration_read(const char *path, struct calibration *calibration, struct error *error);

struct measurement {
    struct result result;
    struct stall_counts stalls;
    bool has_run;
    json_t *record; /* the caller's to release */
};

/* What a run writes beside its record. Each may be NULL. */
struct run_outputs {
    const char *trace_path;
    FILE *intervals; /* gets a line for each */
};

/* False if the run could not be set up, which makes it a fault, or the trace not be written. */
bool measure(const struct config *config, const struct host *host, struct run_outputs outputs,
             int interrupt_fd, struct measurement *measurement, struct error *error);
