/* A published experiment: its runs on this host, and a computed verdict on each of its claims. */
#pragma once

#include "guest/builtin.h"
#include "harness/base/table.h"
#include "harness/sweep/sweep.h"

struct study {
    const struct host *host;
    struct config base; /* what the user gave, which every run starts from */
    struct sweep sweep;
    struct error error;
    bool has_failed;
    size_t broken_runs;
    struct table claims;
    FILE *out;
};

struct experiment {
    const char *name;
    const char *source;
    uint64_t duration_ns;
    void (*conduct)(struct study *study);
};

extern const struct experiment consolidation_experiment, tau_experiment, pv_ticket_experiment,
    sleepy_experiment, lwp_experiment;

/* One VM with this lock, and `ratio` vCPUs for each pCPU. */
struct config study_config(const struct study *study, const struct lock_type *lock, uint64_t ratio);

void study_add(struct study *study, struct config config);

/* Runs all that were added. A failure is kept in the study. */
bool study_run(struct study *study);

/* Forgets the runs so far, for an experiment whose next stage depends on them. */
void study_next_stage(struct study *study);

/* The results of a configuration that was added and run. */
const struct combination *study_cell(const struct study *study, struct config config);
double study_median(const struct study *study, struct config config, enum metric metric);

/* One configuration's throughput over another's. */
double study_gain(const struct study *study, struct config config, struct config over);

void study_print_runs(struct study *study, const struct lock_type *baseline);

/* A claim whose figure here is a NaN cannot be tested, and `here` is not shown. */
void study_claim(struct study *study, const char *claim, const char *published, double figure,
                 const char *here, bool holds);
void study_claim_gain(struct study *study, const char *claim, double published, double gain);
void study_cannot_test(struct study *study, const char *claim, const char *published,
                       const char *why);
