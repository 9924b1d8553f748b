#include "harness/smoke/results.h"

#include "harness/base/escape.h"
#include "harness/base/memory.h"

static void put_tap(const struct result *result, size_t number, FILE *tap)
{
    fprintf(tap, "%sok %zu - %s: %s", result->outcome.kind == OUTCOME_FAIL ? "not " : "", number,
            result->venue.text, result->name);
    if (result->outcome.kind == OUTCOME_SKIP) {
        fputs(" # SKIP ", tap);
        put_plain(tap, result->outcome.why.text);
    } else if (result->outcome.kind == OUTCOME_FAIL) {
        json_auto_t *message = json_text(result->outcome.why.text);

        /* A JSON string is also a YAML one. */
        fputs("\n  ---\n  message: ", tap);
        json_dumpf(message, tap, JSON_ENCODE_ANY);
        fputs("\n  ...", tap);
    }
    fputc('\n', tap);
    fflush(tap);
}

void results_add(struct results *results, struct result result, FILE *tap)
{
    if (result.outcome.kind == OUTCOME_SKIP && results->required >> result.outcome.missing & 1) {
        result.outcome.kind = OUTCOME_FAIL;
        results->required_missing++;
        error_prefix(&result.outcome.why, "required, but missing");
    }
    results->failures += result.outcome.kind == OUTCOME_FAIL;
    results->skips += result.outcome.kind == OUTCOME_SKIP;
    *APPEND(results->items, results->count) = result;
    put_tap(&result, results->count, tap);
}

static void put_attribute(FILE *out, const char *name, const char *text)
{
    json_auto_t *valid = json_text(text);

    fprintf(out, " %s=\"", name);
    put_xml(out, json_string_value(valid));
    fputc('"', out);
}

void results_write_junit(const struct results *results, const char *host_name, FILE *out)
{
    fprintf(out,
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n<testsuite name=\"spinvisor "
            "smoke\" "
            "tests=\"%zu\" failures=\"%zu\" errors=\"0\" skipped=\"%zu\"",
            results->count, results->failures, results->skips);
    put_attribute(out, "hostname", host_name);
    fputs(">\n", out);
    for (size_t i = 0; i < results->count; i++) {
        const struct result *result = &results->items[i];

        fputs("<testcase", out);
        put_attribute(out, "classname", result->venue.text);
        put_attribute(out, "name", result->name);
        fprintf(out, " time=\"%.3f\">", result->seconds);
        if (result->outcome.kind != OUTCOME_PASS) {
            fputs(result->outcome.kind == OUTCOME_FAIL ? "<failure" : "<skipped", out);
            put_attribute(out, "message", result->outcome.why.text);
            fputs("/>", out);
        }
        fputs("</testcase>\n", out);
    }
    fputs("</testsuite>\n</testsuites>\n", out);
}

void results_free(struct results *results)
{
    for (size_t i = 0; i < results->count; i++)
        free(results->items[i].name);
    free(results->items);
}
