/* A published experiment: its runs on this host, and a computed verdict on each of its claims. */
#pragma once

#include "harness/base/table.h"
#include "harness/sweep/sweep.h"

#define WITH(...) ((struct settings){.text = {__VA_ARGS__}})

struct study {
    const struct host *host;
    struct settings given; /* by the user; they apply to every run */
    const char *duration;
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
    const char *duration;
    void (*conduct)(struct study *study);
};

extern const struct experiment consolidation_experiment, tau_experiment, pv_ticket_experiment,
    sleepy_experiment, lwp_experiment;

/* Settings may hold comma lists. After a failure, both do nothing. */
void study_add(struct study *study, struct settings settings);
bool study_run(struct study *study);

/* Forgets the runs so far, for an experiment whose next stage depends on them. */
void study_next_stage(struct study *study);

/* The place of one configuration among those that were added, and its results. */
size_t study_index(const struct study *study, struct settings settings);
const struct group *study_group(const struct study *study, struct settings settings);
double study_rate(const struct study *study, struct settings settings);

uint64_t study_pcpus(const struct study *study);
void study_print_runs(struct study *study, const char *baseline);

/* A claim whose figure here is a NaN cannot be tested, and `here` is not shown. */
void study_claim(struct study *study, const char *claim, const char *published, double figure,
                 const char *here, bool holds);
void study_claim_gain(struct study *study, const char *claim, double published, double gain);
void study_cannot_test(struct study *study, const char *claim, const char *published,
                       const char *why);
