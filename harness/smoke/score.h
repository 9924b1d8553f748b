/* Counts the outcomes of smoke or torture, and prints each as TAP 13 or KTAP when it arrives. */
#pragma once

#include "harness/smoke/check.h"

struct test_point {
    struct short_text mode;
    const char *name;
    const char *promise, *where; /* See struct check. */
    /*
     * NULL, or the steps that led to a failure and the command that repeats it. The score frees
     * both.
     */
    char *before, *command;
    char *retries; /* See struct attempt. The score frees the text. */
    struct outcome outcome;
    uint64_t elapsed_ns;
    uint64_t occurrences; /* In torture, how often the event happened. */
    /*
     * False if the check ran without being chosen. That happens to a check that --require needs,
     * and to "KVM is usable", which always runs.
     */
    bool is_chosen;
};

struct score {
    const char *command; /* "smoke" or "torture" */
    FILE *tap;
    unsigned required; /* A bit for each feature whose absence is a failure. */
    uint64_t allowed;  /* A bit for each known bug whose failure becomes a skip. */
    bool is_strict;
    bool is_ktap;

    struct test_point *points;
    size_t count;
    size_t passes, failures, skips, todos, not_run;
    size_t retried;  /* How many of the passes needed a retry. */
    size_t unjudged; /* How many of the skips may hide a failure. */
    bool has_tested; /* At least one chosen check has passed or failed. */
};

void score_add(struct score *score, struct test_point point);
void score_free(struct score *score);
bool score_is_todo(const struct score *score, const struct test_point *point);

/* Prints "# key: text" on one line. */
void put_comment(FILE *tap, const char *key, const char *text);

bool score_matched_bug(const struct score *score, enum bug bug);

/* Prints a TAP comment for each known bug that some test point has matched. */
void score_print_bugs(const struct score *score);

/*
 * For a failed test point, these return where to look in KVM, and the known bug's description or
 * NULL. The caller frees both.
 */
char *point_where(const struct test_point *point);
char *point_bug(const struct test_point *point);

/*
 * Returns the number of result lines so far. TAP has no line for a check that was not run. KTAP has
 * one, because its plan has already counted that check.
 */
size_t score_lines(const struct score *score);
