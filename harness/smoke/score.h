/* The smoke test's outcomes, as TAP 13 while it runs and as JUnit XML at the end. */
#pragma once

#include "harness/smoke/check.h"

struct test_point {
    struct word venue;
    const char *name;
    const struct check *check;
    struct outcome outcome;
    uint64_t elapsed_ns;
};

struct score {
    FILE *tap;
    unsigned required; /* a bit for each feature whose absence is a failure */
    bool is_strict;

    struct test_point *points; /* the caller's to free */
    size_t count;
    size_t passes, failures, skips, todos;
};

void score_add(struct score *score, struct test_point point);
void score_write_junit(const struct score *score, const char *host_name, FILE *out);
