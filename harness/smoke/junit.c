/* A check that failed is a <failure>, and one that should have run and did not is an <error>. */
#include "harness/smoke/junit.h"

#include "harness/base/escape.h"
#include "harness/base/json.h"
#include "harness/base/output.h"

#include <string.h>

static void put_text(FILE *out, const char *text)
{
    json_auto_t *valid = json_text(text);

    put_xml(out, json_string_value(valid));
}

static void put_attribute(FILE *out, const char *name, const char *text)
{
    fprintf(out, " %s=\"", name);
    put_text(out, text);
    fputc('"', out);
}

static void put_lines(FILE *out, const char *text)
{
    AUTO_FREE char *copy = copy_text(text);
    char *rest = copy;

    for (const char *line; (line = strsep(&rest, "\n"));) {
        put_text(out, line);
        fputs(rest ? "\n" : "", out);
    }
}

static FILE *begin_suite(const struct score *score, const char *path, struct error *error)
{
    FILE *out = output_open(path, error);
    struct utsname names;

    if (!out)
        return NULL;
    uname(&names);
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fprintf(out,
            "<testsuite name=\"spinvisor %s\" tests=\"%zu\" failures=\"%zu\" errors=\"%zu\" "
            "skipped=\"%zu\"",
            score->command, score->count, score->failures, score->not_run,
            score->skips + score->todos);
    put_attribute(out, "hostname", names.nodename);
    fputs(">\n", out);
    return out;
}

static bool end_suite(FILE *out, const char *path, struct error *error)
{
    fputs("</testsuite>\n</testsuites>\n", out);
    return output_close(out, path, error);
}

static void begin_case(FILE *out, const char *venue, const char *name, uint64_t elapsed_ns)
{
    fputs("<testcase", out);
    put_attribute(out, "classname", venue);
    put_attribute(out, "name", name);
    fprintf(out, " time=\"%.3f\">", (double)elapsed_ns / (double)SECOND_NS);
}

/* JUnit has no TODO, so one that was not met counts as skipped. */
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

    begin_case(out, point->venue.text, point->name, point->elapsed_ns);
    if (outcome->kind != OUTCOME_PASS) {
        fprintf(out, "<%s", element_of(score, point));
        put_attribute(out, "message", outcome->kind == OUTCOME_FAIL ? account : outcome->why.text);
        fputs("/>", out);
    }
    if (point->command) {
        fputs("<system-out>", out);
        put_text(out, point->before ? point->before : "");
        fputc('\n', out);
        put_text(out, point->command);
        fputs("</system-out>", out);
    }
    if (point->retries) {
        fputs("<system-err>It was tried again after each of these:\n", out);
        put_lines(out, point->retries);
        fputs("</system-err>", out);
    }
    fputs("</testcase>\n", out);
}

bool junit_save(const struct score *score, const char *path, struct error *error)
{
    FILE *out = begin_suite(score, path, error);

    if (!out)
        return false;
    for (size_t i = 0; i < score->count; i++)
        put_case(score, &score->points[i], out);
    return end_suite(out, path, error);
}

bool junit_save_error(const char *command, const char *why, const char *detail, const char *path,
                      struct error *error)
{
    FILE *out =
        begin_suite(&(struct score){.command = command, .count = 1, .not_run = 1}, path, error);

    if (!out)
        return false;
    begin_case(out, "host", short_text("the %s test runs to its end", command).text, 0);
    fputs("<error", out);
    put_attribute(out, "message", why);
    fputc('>', out);
    put_lines(out, detail);
    fputs("</error></testcase>\n", out);
    return end_suite(out, path, error);
}
