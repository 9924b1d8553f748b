/* The smoke test's checks. Their verdicts rest on counters and invariants, never on speed. */
#pragma once

#include "harness/config/config.h"

/* What --require can insist on. */
enum feature {
    FEATURE_KVM,
    FEATURE_KVM_KICK,
    FEATURE_PLE,
    FEATURE_STATS,
    FEATURE_STEAL_TIME,
    FEATURE_NONE
};

struct outcome {
    enum { OUTCOME_PASS, OUTCOME_FAIL, OUTCOME_SKIP } kind;
    enum feature missing; /* for a skip */
    struct error why;
};

/* Where a check runs, and for the lock checks, on what. */
struct venue {
    const struct host *host;
    const char *ring;
    const char *wake;
    const char *lock;
    const char *ratio;
    uint64_t limit_ns;
};

struct check {
    const char *name;
    void (*run)(const struct venue *venue, struct outcome *outcome);
};

/* Ends with a row of nulls. */
extern const struct check host_checks[];

void check_lock(const struct venue *venue, struct outcome *outcome);
