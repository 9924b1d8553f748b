/* Many configurations, each repeated, in an order that lets drift favour none. */
#pragma once

#include "harness/measure/measure.h"
#include "harness/report/summary.h"

enum { MAX_COMBINATIONS = 10000 };

#define SWEEP_CALIBRATION_NS (50 * MS_NS)

struct combination {
    struct config config;
    size_t place; /* among those that the lists made */
    uint64_t runs_done;
    const struct group *group; /* in the summary, from its first record on */

    /* Summed over this process's runs. */
    double acquisitions;
    struct stall_counts stalls;
};

struct sweep {
    struct combination *combinations;
    size_t count;
    uint64_t repeat;
    bool appends; /* the output has earlier records, whose traces must stay */
    bool settles;
    double settled_width; /* a share of the median */
    uint64_t budget_ns;
    struct limits limits;
    const char *output;
    const char *trace;
    char side; /* its letter, in one boot of a sweep with --against; otherwise 0 */
    int interrupt_fd;
    struct summary summary;
    size_t failures;
    size_t prevented;    /* runs that a limit on this process kept from starting */
    size_t duplicates;   /* in the file that was resumed */
    size_t other_builds; /* records there that would have counted, but for their build of KVM */
};

/* Equal for runs of the same platform, flags and lock's code. The caller frees it. */
char *sweep_identity(const json_t *record);

/* Whether both values of host.kvm_build are known, and are not the same. */
bool builds_differ(const char *one, const char *other);

/* Adds every combination of the settings' comma lists. */
bool sweep_expand(struct sweep *sweep, const struct settings *settings, struct error *error);

/* Binds them all to the host, and drops those that turn out the same as an earlier one. */
bool sweep_bind(struct sweep *sweep, const struct host *host, struct error *error);

/* Takes the runs that a file already has, and their calibration. */
bool sweep_resume(struct sweep *sweep, const char *path, struct host *host, struct error *error);

/* `numbers` is such as "-1-2". It is never the file of -o, which may be NULL. The caller frees it.
 */
char *sweep_trace_path(const char *trace, const char *numbers, const char *output, bool appends);

void sweep_count_run(struct sweep *sweep, struct combination *combination, json_t *record);
struct host_needs sweep_needs(const struct sweep *sweep);
double sweep_run_seconds(const struct config *config);
size_t sweep_runs_left(const struct sweep *sweep);
double sweep_seconds_left(const struct sweep *sweep);

/* False if it had to stop early. Runs that fail are counted, and it goes on. */
bool sweep_run(struct sweep *sweep, const struct host *host, struct error *error);
void sweep_free(struct sweep *sweep);
