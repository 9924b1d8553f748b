/* The regression gate: two summaries, matched configuration by configuration. */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

enum verdict {
    VERDICT_SAME,
    VERDICT_UNCLEAR,
    VERDICT_FASTER,
    VERDICT_SLOWER,
    VERDICT_BROKE,
    VERDICT_TOO_FEW,
    VERDICTS
};

struct pair {
    const struct group *old, *new;
    double change; /* of the median throughput, as a share of the old */
    double p;      /* two-sided, and corrected for the number of pairs */
    enum verdict verdict;
};

struct comparison {
    const struct summary *old, *new;
    double threshold; /* a share */
    struct pair *pairs;
    size_t count;
    size_t verdicts[VERDICTS];
};

/* Both summaries are sorted. Having nothing that can be judged is an error. */
bool compare_summaries(struct comparison *comparison, struct error *error);
void compare_print(const struct comparison *comparison, enum format format, FILE *out);
