/*
 * Writes a score as JUnit XML. A check that failed is a <failure>. A check that should have run and
 * did not is an <error>.
 */
#include "harness/smoke/junit.h"

#include "harness/base/junit.h"
#include "harness/base/memory.h"

/* JUnit has no TODO, so a failed TODO counts as skipped. */
static const char *element_of(const struct score *score, const struct test_point *point)
{
    if (point->outcome.kind == OUTCOME_NOT_RUN)
        return "error";
    return point->outcome.kind == OUTCOME_FAIL && !score_is_todo(score, point) ? "failure"
                                                                               : "skipped";
}

static void put_case(const struct score *score, const struct test_point *point, FILE *out)
{
    const struct outcome *outcome = &point->outcome;
    AUTO_FREE char *where = point_where(point);
    AUTO_FREE char *bug = point_bug(point);
    AUTO_FREE char *account = formatted(
        "%sexpected: %s; seen: %s; where: %s%s%s", score_is_todo(score, point) ? "TODO: " : "",
        point->promise, outcome->why.text, where, bug ? "; matches: " : "", bug ? bug : "");

    junit_begin_case(out, point->mode.text, point->name, point->elapsed_ns);
    if (outcome->kind != OUTCOME_PASS)
        junit_put_result(out, element_of(score, point),
                         outcome->kind == OUTCOME_FAIL ? account : outcome->why.text);
    if (point->command) {
        fputs("<system-out>", out);
        junit_put_text(out, point->before ? point->before : "");
        fputc('\n', out);
        junit_put_text(out, point->command);
        fputs("</system-out>", out);
    }
    if (point->retries) {
        fputs("<system-err>It was tried again after each of these:\n", out);
        junit_put_lines(out, point->retries);
        fputs("</system-err>", out);
    }
    fputs("</testcase>\n", out);
}

bool junit_save(const struct score *score, const char *path, struct error *error)
{
    struct junit_totals totals = {score->count, score->failures, score->not_run,
                                  score->skips + score->todos};
    FILE *out = junit_begin(score->command, totals, path, error);

    if (!out)
        return false;
    for (size_t i = 0; i < score->count; i++)
        put_case(score, &score->points[i], out);
    return junit_end(out, path, error);
}
