/* A published experiment: its runs on this host, and a computed verdict on each of its claims. */
#pragma once

#include "guest/builtin.h"
#include "harness/base/table.h"
#include "harness/sweep/sweep.h"

enum finding { FINDING_HOLDS, FINDING_FAILS, FINDING_OPEN, FINDINGS };

struct study {
    const struct host *host;
    struct config base;                   /* what the user gave, which every run starts from */
    const struct lock_type **extra_locks; /* the user's, which run beside each baseline */
    size_t extra_lock_count;
    bool has_papers_constants;
    struct sweep sweep;
    struct error error;
    bool has_failed;
    size_t broken_runs;
    struct table claims;
    size_t findings[FINDINGS];
    FILE *out;
};

/* The VEE paper's constants, and Linux's, which the other two sources used. */
enum { VEE_SPIN_COUNT = 1 << 11, VEE_TAU_COUNT = 1 << 14, LINUX_SPIN_COUNT = 1 << 15 };

struct experiment {
    const char *name;
    const char *source;
    uint64_t duration_ns;
    uint64_t spin_count, tau_count; /* the paper's, or 0 */
    void (*conduct)(struct study *study);
};

/* Null-terminated. */
extern const struct experiment *const experiments[];
extern const struct experiment consolidation_experiment, tau_experiment, pv_ticket_experiment,
    sleepy_experiment, lwp_experiment, ipi_experiment;

/* With the base's constants, and then with the paper's. A failure is kept in the study. */
bool study_conduct(struct study *study, const struct experiment *experiment);

/* The papers' layout: this many VMs, each as wide as the host. */
struct config study_config(const struct study *study, const struct lock_type *lock,
                           const struct workload *workload, uint64_t vms);

static inline bool study_has_ple(const struct study *study)
{
    return study->host->has_kvm && !host_lacks_ple(study->host, 0);
}

void study_add(struct study *study, struct config config);

/* Runs all that were added. With a baseline, it also runs the extra locks, and prints them all. */
bool study_run(struct study *study, const struct lock_type *baseline);

/* Forgets the runs so far. */
void study_next_stage(struct study *study);

/* The results of a configuration that was added and run. */
const struct combination *study_cell(const struct study *study, struct config config);
struct estimate study_estimate(const struct study *study, struct config config, enum metric metric);

/* One configuration's median over another's. A gain is that of throughput. */
struct estimate study_ratio(const struct study *study, struct config config, struct config over,
                            enum metric metric);
struct estimate study_gain(const struct study *study, struct config config, struct config over);

void study_print_table(struct study *study, const char *heading, struct table *table);

#define OURS "(ours)" /* in place of a published figure */

/* It holds if the whole interval lies from `least` to `most`, and fails if none of it does. */
struct claim {
    const char *published;
    struct estimate here;
    enum { UNIT_TIMES, UNIT_SHARE, UNIT_NONE } unit;
    double least, most;
    bool is_of_counts;    /* so an emulator or a single pCPU can judge it */
    const char *obstacle; /* why this host cannot, or NULL */
};

__attribute__((format(printf, 3, 4))) void study_claim(struct study *study, struct claim claim,
                                                       const char *text, ...);

static inline struct claim at_least(double least, const char *published, struct estimate here)
{
    return (struct claim){.published = published, .here = here, .least = least, .most = INFINITY};
}

static inline struct claim between(double least, double most, const char *published,
                                   struct estimate here)
{
    return (struct claim){.published = published, .here = here, .least = least, .most = most};
}
