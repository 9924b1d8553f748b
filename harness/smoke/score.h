/* The outcomes of smoke or torture, counted and printed as TAP 13 or KTAP as they come. */
#pragma once

#include "harness/smoke/check.h"

struct test_point {
    struct short_text venue;
    const char *name;
    const char *promise, *where; /* as in struct check */
    char *before, *command; /* NULL, or what led to a failure and what repeats it; the score's */
    char *retries;          /* as in struct attempt; the score's */
    struct outcome outcome;
    uint64_t elapsed_ns;
    uint64_t occurrences; /* of an event of torture's */
    bool is_chosen;       /* and not run only because another needs it, or --require does */
};

struct score {
    const char *command; /* "smoke" or "torture" */
    FILE *tap;
    unsigned required; /* a bit for each feature whose absence is a failure */
    uint64_t allowed;  /* a bit for each known bug that is a skip */
    bool is_strict;
    bool is_ktap;

    struct test_point *points;
    size_t count;
    size_t passes, failures, skips, todos, not_run;
    size_t retried;  /* of the passes */
    size_t unjudged; /* of the skips: those that may have failed */
    bool has_tested; /* some chosen check has passed or failed */
};

void score_add(struct score *score, struct test_point point);
void score_free(struct score *score);
bool score_is_todo(const struct score *score, const struct test_point *point);

/* "# key: text", on one line. */
void put_comment(FILE *tap, const char *key, const char *text);

bool score_has_met(const struct score *score, enum bug bug);

/* A comment for each known bug that some point has matched. */
void score_print_bugs(const struct score *score);

/* For a failure: where to look, and its known bug or NULL. The caller frees both. */
char *point_where(const struct test_point *point);
char *point_bug(const struct test_point *point);

/* TAP has no line for a check that was not run. KTAP's plan has promised one. */
size_t score_lines(const struct score *score);
