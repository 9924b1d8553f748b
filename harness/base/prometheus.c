/* Writes gauges and their samples. */
#include "harness/base/prometheus.h"

#include "harness/base/json.h"

#include <stdarg.h>

void prometheus_gauge(struct prometheus *writer, const char *name, const char *help)
{
    writer->name = name;
    writer->help = help;
}

/* To Prometheus, an empty label is the same as none. */
static void put_label(FILE *out, char *separator, const char *name, const char *value)
{
    json_auto_t *valid = json_text(value);

    if (!*value)
        return;
    fprintf(out, "%c%s=\"", *separator, name);
    for (const char *at = json_string_value(valid); *at; at++) {
        if (*at == '\n' || *at == '"' || *at == '\\')
            fputc('\\', out);
        fputc(*at == '\n' ? 'n' : *at, out);
    }
    fputc('"', out);
    *separator = ',';
}

void prometheus_sample(struct prometheus *writer, double value, ...)
{
    FILE *out = writer->out;
    char separator = '{';
    va_list labels;

    if (!isfinite(value))
        return;
    if (writer->help) {
        fprintf(out, "# HELP spinvisor_%s_%s %s\n", writer->command, writer->name, writer->help);
        fprintf(out, "# TYPE spinvisor_%s_%s gauge\n", writer->command, writer->name);
        writer->help = NULL;
    }
    fprintf(out, "spinvisor_%s_%s", writer->command, writer->name);
    for (const char *const *label = writer->labels; label && *label; label += 2)
        put_label(out, &separator, label[0], label[1]);
    va_start(labels, value);
    for (const char *name; (name = va_arg(labels, const char *));)
        put_label(out, &separator, name, va_arg(labels, const char *));
    va_end(labels);
    fprintf(out, "%s %.12g\n", separator == ',' ? "}" : "", value);
}

void prometheus_single(struct prometheus *writer, const char *name, const char *help, double value)
{
    prometheus_gauge(writer, name, help);
    prometheus_sample(writer, value, NULL);
}
