/* The smoke test's results, as TAP 13 while it runs and as JUnit XML at the end. */
#pragma once

#include "harness/smoke/checks.h"

struct result {
    struct word venue;
    char *name;
    struct outcome outcome;
    double seconds;
};

struct results {
    struct result *items;
    size_t count;
    size_t failures;
    size_t required_missing; /* failures that would be skips without --require */
    size_t skips;
    unsigned required; /* a bit for each feature whose absence is a failure */
};

void results_add(struct results *results, struct result result, FILE *tap);
void results_write_junit(const struct results *results, const char *host_name, FILE *out);
void results_free(struct results *results);
