/* Counts the test points, and writes them as TAP. */
#include "harness/smoke/score.h"

#include "harness/base/escape.h"
#include "harness/base/json.h"

bool score_is_todo(const struct score *score, const struct test_point *point)
{
    return point->outcome.is_todo && !score->is_strict;
}

size_t score_lines(const struct score *score)
{
    return score->count - score->not_run;
}

/* A JSON string is also a YAML one. */
static void put_yaml(FILE *tap, const char *key, const char *text)
{
    json_auto_t *string = json_text(text);

    fprintf(tap, "  %s: ", key);
    json_print_line(string, tap);
}

static void put_tap(const struct score *score, const struct test_point *point)
{
    const struct outcome *outcome = &point->outcome;
    bool has_failed = outcome->kind == OUTCOME_FAIL;
    FILE *tap = score->tap;

    fprintf(tap, "%sok %zu - %s: %s", has_failed ? "not " : "", score_lines(score),
            point->venue.text, point->name);
    if (outcome->kind == OUTCOME_SKIP || score_is_todo(score, point)) {
        fputs(outcome->kind == OUTCOME_SKIP ? " # SKIP " : " # TODO ", tap);
        put_plain(tap, outcome->why.text);
    }
    fputc('\n', tap);
    if (has_failed) {
        fputs("  ---\n", tap);
        put_yaml(tap, "message", outcome->why.text);
        put_yaml(tap, "expected", point->check->promise);
        put_yaml(tap, "where", point->check->where);
        fputs("  ...\n", tap);
    }
    fflush(tap);
}

void score_add(struct score *score, struct test_point point)
{
    struct outcome *outcome = &point.outcome;

    if (outcome->kind == OUTCOME_SKIP && score->required >> outcome->missing & 1) {
        outcome->kind = OUTCOME_FAIL;
        error_prefix(&outcome->why, "required, but missing");
    }
    if (point.is_chosen && (outcome->kind == OUTCOME_PASS || outcome->kind == OUTCOME_FAIL))
        score->has_tested = true;
    if (outcome->suspensions)
        fprintf(score->tap, "# this process was suspended, so this was tried again: %s\n",
                point.name);
    if (outcome->kind == OUTCOME_PASS)
        score->passes++;
    else if (outcome->kind == OUTCOME_NOT_RUN)
        score->not_run++;
    else if (outcome->kind == OUTCOME_SKIP)
        score->skips++;
    else if (score_is_todo(score, &point))
        score->todos++;
    else
        score->failures++;
    *APPEND(score->points, score->count) = point;
    if (outcome->kind != OUTCOME_NOT_RUN)
        put_tap(score, &point);
}
