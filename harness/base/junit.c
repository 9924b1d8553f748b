/* Writes the elements, with any text made harmless. */
#include "harness/base/junit.h"

#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/json.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/base/units.h"

#include <string.h>
#include <sys/utsname.h>

void junit_put_text(FILE *out, const char *text)
{
    json_auto_t *valid = json_text(text);

    put_xml(out, json_string_value(valid));
}

static void put_attribute(FILE *out, const char *name, const char *text)
{
    fprintf(out, " %s=\"", name);
    junit_put_text(out, text);
    fputc('"', out);
}

void junit_put_lines(FILE *out, const char *text)
{
    AUTO_FREE char *copy = copy_text(text);
    char *rest = copy;

    for (const char *line; (line = strsep(&rest, "\n"));) {
        junit_put_text(out, line);
        fputs(rest ? "\n" : "", out);
    }
}

FILE *junit_begin(const char *command, struct junit_totals totals, const char *path,
                  struct error *error)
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
            command, totals.tests, totals.failures, totals.errors, totals.skipped);
    put_attribute(out, "hostname", names.nodename);
    fputs(">\n", out);
    return out;
}

bool junit_end(FILE *out, const char *path, struct error *error)
{
    fputs("</testsuite>\n</testsuites>\n", out);
    return output_close(out, path, error);
}

void junit_begin_case(FILE *out, const char *class_name, const char *name, uint64_t elapsed_ns)
{
    fputs("<testcase", out);
    put_attribute(out, "classname", class_name);
    put_attribute(out, "name", name);
    fprintf(out, " time=\"%.3f\">", (double)elapsed_ns / (double)SECOND_NS);
}

void junit_put_result(FILE *out, const char *element, const char *message)
{
    fprintf(out, "<%s", element);
    put_attribute(out, "message", message);
    fputs("/>", out);
}

bool junit_save_error(const char *command, const char *why, const char *detail, const char *path,
                      struct error *error)
{
    FILE *out = junit_begin(command, (struct junit_totals){.tests = 1, .errors = 1}, path, error);

    if (!out)
        return false;
    junit_begin_case(out, "host", short_text("the %s test runs to its end", command).text, 0);
    fputs("<error", out);
    put_attribute(out, "message", why);
    fputc('>', out);
    junit_put_lines(out, detail);
    fputs("</error></testcase>\n", out);
    return junit_end(out, path, error);
}
