/* The regression gate: two summaries, matched configuration by configuration. */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

/* From the best to the worst. */
enum verdict {
    VERDICT_SAME,
    VERDICT_FASTER,
    VERDICT_TOO_FEW,
    VERDICT_UNCLEAR,
    VERDICT_SLOWER,
    VERDICT_BROKE,
    VERDICTS
};

/* What --metric can name. */
enum gate { GATE_OPS, GATE_WAIT, GATE_OP, GATE_EXITS, GATE_BOOSTS, GATES };

struct gate_type {
    const char *name;
    const char *title;
    enum metric metric;
    struct short_text (*show)(double);
    double least; /* added before a logarithm is taken */
    bool is_higher_better;
};

extern const struct gate_type gate_types[GATES];

struct judgement {
    double change; /* of the median, as a share of the old */
    double p;      /* corrected for the number of tests */
    enum verdict verdict;
    size_t runs_needed; /* or boots, on each side, to settle it; 0 if it is settled, or no number
                           would */
};

struct pair {
    const struct group *old, *new;
    struct judgement judgements[GATES];
};

struct comparison {
    const struct summary *old, *new;
    double threshold; /* a share */
    bool is_gated[GATES];
    struct pair *pairs;
    size_t count;
    size_t verdicts[VERDICTS]; /* the pairs, each by its worst verdict on what is gated */
    size_t broke_unmatched;    /* configurations that are only in NEW, and have a failed run */
    size_t new_failures, new_violations; /* runs */
};

/* Whether its boots are judged, and not its runs. The median is of whichever those are. */
bool pair_is_by_boots(const struct pair *pair);
double pair_median(const struct pair *pair, const struct group *group, enum metric metric);

/* Both summaries are sorted. Having nothing that can be judged is an error. */
bool compare_pair_up(struct comparison *comparison, struct error *error);
bool compare_judge(struct comparison *comparison, struct error *error);

/* The verdict as people read it. */
struct short_text verdict_text(const struct comparison *comparison, const struct pair *pair,
                               enum gate gate);

/* "+4.1%", or "12.5x". */
struct short_text change_text(double change);

/* One test case for each configuration. With `is_strict`, what is not settled fails. */
bool compare_save_junit(const struct comparison *comparison, bool is_strict, const char *path,
                        struct error *error);

void compare_print(const struct comparison *comparison, enum format format, FILE *out);

/* Names the runs that failed in NEW, and those that could not start. */
void compare_print_failures(const struct comparison *comparison, enum format format, FILE *out);

/* The configurations that have more failed runs in NEW than in OLD. */
size_t compare_count_broke(const struct comparison *comparison);

/* Whether every configuration of OLD is in NEW, and has a clear verdict. */
bool compare_is_settled(const struct comparison *comparison);

/* One line, with all that is wrong or unsettled. The caller frees it. */
char *compare_conclusion(const struct comparison *comparison);
