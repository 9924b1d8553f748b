/* Counts the test points, and writes them as TAP or as KTAP. */
#include "harness/smoke/score.h"

#include "harness/base/escape.h"
#include "harness/base/json.h"

#include <string.h>

bool score_is_todo(const struct score *score, const struct test_point *point)
{
    return point->outcome.is_todo && !score->is_strict;
}

size_t score_lines(const struct score *score)
{
    return score->count - (score->is_ktap ? 0 : score->not_run);
}

char *point_where(const struct test_point *point)
{
    if (point->outcome.sched_ext)
        return formatted("the yield operation of the sched_ext scheduler '%s'",
                         point->outcome.sched_ext);
    return copy_text(point->where);
}

char *point_bug(const struct test_point *point)
{
    return point->outcome.bug == BUG_NONE ? NULL : bug_text(point->outcome.bug);
}

/* A JSON string is also a valid YAML string. */
static void put_yaml(FILE *tap, const char *key, const char *text)
{
    json_auto_t *string = json_text(text);

    fprintf(tap, "  %s: ", key);
    json_print_line(string, tap);
}

void put_comment(FILE *tap, const char *key, const char *text)
{
    fprintf(tap, "# %s: ", key);
    put_plain(tap, text);
    fputc('\n', tap);
}

static void put_failure(FILE *tap, const struct test_point *point,
                        void (*put)(FILE *, const char *, const char *))
{
    AUTO_FREE char *where = point_where(point);
    AUTO_FREE char *bug = point_bug(point);

    put(tap, "message", point->outcome.why.text);
    put(tap, "expected", point->promise);
    put(tap, "where", where);
    if (bug)
        put(tap, "matches", bug);
    if (point->before)
        put(tap, "before", point->before);
    if (point->command)
        put(tap, "command", point->command);
}

/* `directive` is NULL, or a word such as SKIP that is printed before the outcome's message. */
static void put_result(const struct score *score, const struct test_point *point, bool is_ok,
                       const char *directive)
{
    fprintf(score->tap, "%sok %zu %s%s: %s", is_ok ? "" : "not ", score_lines(score),
            score->is_ktap ? "" : "- ", point->mode.text, point->name);
    if (directive) {
        fprintf(score->tap, " # %s ", directive);
        put_plain(score->tap, point->outcome.why.text);
    }
    fputc('\n', score->tap);
}

static void put_tap(const struct score *score, const struct test_point *point)
{
    if (point->outcome.kind == OUTCOME_PASS) {
        put_result(score, point, true, NULL);
    } else if (point->outcome.kind == OUTCOME_SKIP) {
        put_result(score, point, true, "SKIP");
    } else if (point->outcome.kind == OUTCOME_FAIL) {
        put_result(score, point, false, score_is_todo(score, point) ? "TODO" : NULL);
        fputs("  ---\n", score->tap);
        put_failure(score->tap, point, put_yaml);
        fputs("  ...\n", score->tap);
    }
}

/*
 * The kernel's test systems count every "not ok" as a failure, so KTAP reports a failed TODO as a
 * skip.
 */
static void put_ktap(const struct score *score, const struct test_point *point)
{
    if (point->outcome.kind == OUTCOME_FAIL)
        put_failure(score->tap, point, put_comment);
    if (point->outcome.kind == OUTCOME_NOT_RUN)
        put_result(score, point, false, "ERROR");
    else if (point->outcome.kind == OUTCOME_SKIP)
        put_result(score, point, true, "SKIP");
    else if (point->outcome.kind == OUTCOME_FAIL && score_is_todo(score, point))
        put_result(score, point, true,
                   point->outcome.is_up_to_scheduler ? "SKIP up to the scheduler, and not met:"
                                                     : "SKIP a known bug:");
    else
        put_result(score, point, point->outcome.kind == OUTCOME_PASS, NULL);
}

static void put_retries(FILE *tap, const struct test_point *point)
{
    AUTO_FREE char *label = formatted("%s: %s was tried again", point->mode.text, point->name);
    AUTO_FREE char *copy = copy_text(point->retries);
    char *rest = copy;

    for (const char *seen; (seen = strsep(&rest, "\n"));)
        put_comment(tap, label, seen);
}

void score_add(struct score *score, struct test_point point)
{
    struct outcome *outcome = &point.outcome;

    if (outcome->kind == OUTCOME_SKIP && score->required >> outcome->missing & 1) {
        outcome->kind = OUTCOME_FAIL;
        error_prefix(&outcome->why, "required, but missing");
    }
    if (outcome->kind == OUTCOME_FAIL && score->allowed >> outcome->bug & 1)
        skip_failure(outcome, short_text("--allow %s", bug_names(NULL, outcome->bug)).text);
    if (point.is_chosen && (outcome->kind == OUTCOME_PASS || outcome->kind == OUTCOME_FAIL))
        score->has_tested = true;
    if (point.retries)
        put_retries(score->tap, &point);
    score->retried += outcome->kind == OUTCOME_PASS && point.retries;
    score->unjudged += outcome->may_have_failed;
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
    (score->is_ktap ? put_ktap : put_tap)(score, &point);
    fflush(score->tap);
}

void score_free(struct score *score)
{
    for (size_t i = 0; i < score->count; i++) {
        free(score->points[i].retries);
        free(score->points[i].before);
        free(score->points[i].command);
    }
    free(score->points);
}

bool score_matched_bug(const struct score *score, enum bug bug)
{
    for (size_t i = 0; i < score->count; i++)
        if (score->points[i].outcome.bug == bug)
            return true;
    return false;
}

void score_print_bugs(const struct score *score)
{
    for (enum bug bug = BUG_NONE + 1; bug < BUGS; bug++)
        if (score_matched_bug(score, bug))
            fprintf(score->tap, "# known bug %s%s: %s\n", bug_names(NULL, bug),
                    score->allowed >> bug & 1 ? " (allowed)" : "", bug_effect(bug));
}
