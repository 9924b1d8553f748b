/* Counts the test points, and writes them as TAP and JUnit XML. */
#include "harness/smoke/score.h"

#include "harness/base/escape.h"
#include "harness/base/json.h"

static bool is_todo(const struct score *score, const struct test_point *point)
{
    return point->outcome.is_of_hint && !score->is_strict;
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

    fprintf(tap, "%sok %zu - %s: %s", has_failed ? "not " : "", score->count, point->venue.text,
            point->name);
    if (outcome->kind == OUTCOME_SKIP || is_todo(score, point)) {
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
    if (outcome->kind == OUTCOME_PASS)
        score->passes++;
    else if (outcome->kind == OUTCOME_SKIP)
        score->skips++;
    else if (is_todo(score, &point))
        score->todos++;
    else
        score->failures++;
    *APPEND(score->points, score->count) = point;
    put_tap(score, &point);
}

static void put_attribute(FILE *out, const char *name, const char *text)
{
    json_auto_t *valid = json_text(text);

    fprintf(out, " %s=\"", name);
    put_xml(out, json_string_value(valid));
    fputc('"', out);
}

/* JUnit has no TODO, so one that was not met counts as skipped. */
static void put_case(const struct score *score, const struct test_point *point, FILE *out)
{
    const struct outcome *outcome = &point->outcome;
    bool todo = is_todo(score, point);
    bool has_failed = outcome->kind == OUTCOME_FAIL;
    AUTO_FREE char *account =
        formatted("%sexpected: %s; seen: %s; where: %s", todo ? "TODO: " : "",
                  point->check->promise, outcome->why.text, point->check->where);

    fputs("<testcase", out);
    put_attribute(out, "classname", point->venue.text);
    put_attribute(out, "name", point->name);
    fprintf(out, " time=\"%.3f\">", (double)point->elapsed_ns / (double)SECOND_NS);
    if (outcome->kind != OUTCOME_PASS) {
        fputs(has_failed && !todo ? "<failure" : "<skipped", out);
        put_attribute(out, "message", has_failed ? account : outcome->why.text);
        fputs("/>", out);
    }
    fputs("</testcase>\n", out);
}

void score_write_junit(const struct score *score, const char *host_name, FILE *out)
{
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fprintf(out,
            "<testsuite name=\"spinvisor smoke\" tests=\"%zu\" failures=\"%zu\" errors=\"0\" "
            "skipped=\"%zu\"",
            score->count, score->failures, score->skips + score->todos);
    put_attribute(out, "hostname", host_name);
    fputs(">\n", out);
    for (size_t i = 0; i < score->count; i++)
        put_case(score, &score->points[i], out);
    fputs("</testsuite>\n</testsuites>\n", out);
}
