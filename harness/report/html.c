/* The report as one page that loads nothing and runs nothing. */
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/report/report.h"

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src "
    "'unsafe-inline'\">\n"
    "<title>spinvisor report</title>\n<style>\n"
    "body { font: 15px/1.45 sans-serif; color: #222; background: white; max-width: 72em; margin: "
    "2em auto; padding: 0 1em }\n"
    "h2 { font-size: 1.15em; margin-top: 2em; border-bottom: 1px solid #ccc }\n"
    "p { max-width: 60em; overflow-wrap: anywhere }\n"
    ".scroll { overflow-x: auto }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .15em .5em; text-align: left; white-space: nowrap }\n"
    "th { border-bottom: 1px solid #666 }\n"
    "tr:nth-child(even) { background: #f4f4f4 }\n"
    ".n { text-align: right }\n"
    "figure { margin: 2em 0; max-width: 60em }\n"
    "figcaption { color: #555; overflow-wrap: anywhere }\n"
    "</style>\n</head>\n<body>\n<h1>spinvisor report</h1>\n";

/* Adds a sentence about a fact, if the host has it. */
static void put_fact(FILE *out, const json_t *host, const char *key, const char *before,
                     const char *after)
{
    const json_t *value = json_at(host, key);
    AUTO_FREE char *shown = json_shown(value);

    if (!value || json_is_null(value) || json_is_false(value))
        return;
    fputs(before, out);
    if (json_is_real(value))
        fputs(rounded(json_real_value(value)).text, out);
    else if (!json_is_true(value))
        put_xml(out, shown);
    fputs(after, out);
}

static void put_host(const json_t *host, FILE *out)
{
    fputs("<p>", out);
    put_fact(out, host, "name", "The host is ", ". ");
    put_fact(out, host, "cpu_model", "Its processor is ", ". ");
    put_fact(out, host, "kernel", "Its kernel is ", ". ");
    put_fact(out, host, "nested", "It is itself a virtual machine. ", "");
    put_fact(out, host, "emulator",
             "It is not real, so its times are not hardware's: it ran under ", ". ");
    put_fact(out, host, "kvm_backend", "KVM's back end is ", ". ");
    put_fact(out, host, "software_kvm", "That runs guests without VT-x or AMD-V. ", "");
    if (json_is_boolean(json_at(host, "ple")))
        fprintf(out, "It has %spause-loop exiting. ",
                json_is_true(json_at(host, "ple")) ? "" : "no ");
    put_fact(out, host, "ple_window", "The PLE window starts at ", " cycles. ");
    put_fact(out, host, "pause_filter_count", "The pause filter counts to ", ". ");
    if (!isnan(number_at(host, "halt_poll_ns")))
        fprintf(out, "Unless a run says otherwise, KVM polls a halt for up to %s. ",
                rounded_time(number_at(host, "halt_poll_ns")).text);
    put_fact(out, host, "pause_ns", "A PAUSE takes ", " ns. ");
    put_fact(out, host, "cpu_quota", "A cgroup limits it to ", " CPUs. ");
    fputs("</p>\n", out);
}

static void put_figure(const struct figure *figure, FILE *out)
{
    fprintf(out, "<figure>\n%s<figcaption>", figure->svg);
    put_xml(out, figure->caption);
    fputs("</figcaption></figure>\n", out);
}

/* The platform's first plot comes above its tables, and the other plots below them. */
static void put_platform(const struct summary *summary, size_t platform,
                         const struct figures *figures, FILE *out)
{
    size_t first = 0;

    while (first < figures->count && figures->items[first].platform != platform)
        first++;
    report_print_heading(summary, &summary->platforms[platform], FORMAT_HTML, out);
    if (first < figures->count)
        put_figure(&figures->items[first], out);
    report_print_table(summary, &summary->platforms[platform], FORMAT_HTML, out);
    put_host(summary->platforms[platform].host, out);
    fputs("<div class=\"figures\">\n", out);
    for (size_t i = first + 1; i < figures->count; i++)
        if (figures->items[i].platform == platform)
            put_figure(&figures->items[i], out);
    fputs("</div>\n", out);
}

void report_write_html(const struct summary *summary, const struct figures *figures, FILE *out)
{
    fputs(head, out);
    report_print_conclusions(summary, FORMAT_HTML, out);
    print_note(FORMAT_HTML, out,
               "Figures are medians over the runs. Error bars and intervals hold the median with "
               "95%% confidence.");
    if (figures->is_incomplete)
        print_note(FORMAT_HTML, out, "Plots are missing: %s.", figures->why.text);
    for (size_t platform = 0; platform < summary->platform_count; platform++)
        put_platform(summary, platform, figures, out);
    fputs("</body>\n</html>\n", out);
}
