/* Counts the verdicts, and writes them as TAP and JUnit XML. */
#include "harness/smoke/results.h"

#include "harness/base/escape.h"
#include "harness/base/json.h"

static bool is_todo(const struct results *results, const struct verdict *verdict)
{
    return verdict->outcome.is_of_hint && !results->is_strict;
}

/* A JSON string is also a YAML one. */
static void put_yaml(FILE *tap, const char *key, const char *text)
{
    json_auto_t *string = json_text(text);

    fprintf(tap, "  %s: ", key);
    json_print_line(string, tap);
}

static void put_tap(const struct results *results, const struct verdict *verdict)
{
    const struct outcome *outcome = &verdict->outcome;
    bool has_failed = outcome->kind == OUTCOME_FAIL;
    FILE *tap = results->tap;

    fprintf(tap, "%sok %zu - %s: %s", has_failed ? "not " : "", results->count, verdict->venue.text,
            verdict->name);
    if (outcome->kind == OUTCOME_SKIP || is_todo(results, verdict)) {
        fputs(outcome->kind == OUTCOME_SKIP ? " # SKIP " : " # TODO ", tap);
        put_plain(tap, outcome->why.text);
    }
    fputc('\n', tap);
    if (has_failed) {
        fputs("  ---\n", tap);
        put_yaml(tap, "message", outcome->why.text);
        put_yaml(tap, "expected", verdict->check->promise);
        put_yaml(tap, "where", verdict->check->where);
        fputs("  ...\n", tap);
    }
    fflush(tap);
}

void results_add(struct results *results, struct verdict verdict)
{
    struct outcome *outcome = &verdict.outcome;

    if (outcome->kind == OUTCOME_SKIP && results->required >> outcome->missing & 1) {
        outcome->kind = OUTCOME_FAIL;
        error_prefix(&outcome->why, "required, but missing");
    }
    if (outcome->kind == OUTCOME_PASS)
        results->passes++;
    else if (outcome->kind == OUTCOME_SKIP)
        results->skips++;
    else if (is_todo(results, &verdict))
        results->todos++;
    else
        results->failures++;
    *APPEND(results->verdicts, results->count) = verdict;
    put_tap(results, &verdict);
}

static void put_attribute(FILE *out, const char *name, const char *text)
{
    json_auto_t *valid = json_text(text);

    fprintf(out, " %s=\"", name);
    put_xml(out, json_string_value(valid));
    fputc('"', out);
}

/* JUnit has no TODO, so one that was not met counts as skipped. */
static void put_case(const struct results *results, const struct verdict *verdict, FILE *out)
{
    const struct outcome *outcome = &verdict->outcome;
    bool todo = is_todo(results, verdict);
    bool has_failed = outcome->kind == OUTCOME_FAIL;
    AUTO_FREE char *account =
        formatted("%sexpected: %s; seen: %s; where: %s", todo ? "TODO: " : "",
                  verdict->check->promise, outcome->why.text, verdict->check->where);

    fputs("<testcase", out);
    put_attribute(out, "classname", verdict->venue.text);
    put_attribute(out, "name", verdict->name);
    fprintf(out, " time=\"%.3f\">", (double)verdict->elapsed_ns / (double)SECOND_NS);
    if (outcome->kind != OUTCOME_PASS) {
        fputs(has_failed && !todo ? "<failure" : "<skipped", out);
        put_attribute(out, "message", has_failed ? account : outcome->why.text);
        fputs("/>", out);
    }
    fputs("</testcase>\n", out);
}

void results_write_junit(const struct results *results, const char *host_name, FILE *out)
{
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n", out);
    fprintf(out,
            "<testsuite name=\"spinvisor smoke\" tests=\"%zu\" failures=\"%zu\" errors=\"0\" "
            "skipped=\"%zu\"",
            results->count, results->failures, results->skips + results->todos);
    put_attribute(out, "hostname", host_name);
    fputs(">\n", out);
    for (size_t i = 0; i < results->count; i++)
        put_case(results, &results->verdicts[i], out);
    fputs("</testsuite>\n</testsuites>\n", out);
}
