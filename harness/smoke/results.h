/* The smoke test's results, as TAP 13 while it runs and as JUnit XML at the end. */
#pragma once

#include "harness/smoke/check.h"

struct verdict {
    struct word venue;
    const char *name;
    const struct check *check;
    struct outcome outcome;
    uint64_t elapsed_ns;
};

struct results {
    FILE *tap;
    unsigned required; /* a bit for each feature whose absence is a failure */
    bool is_strict;

    struct verdict *verdicts; /* the caller's to free */
    size_t count;
    size_t passes, failures, skips, todos;
};

void results_add(struct results *results, struct verdict verdict);
void results_write_junit(const struct results *results, const char *host_name, FILE *out);
