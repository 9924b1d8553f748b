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
    "body { font: 15px/1.45 sans-serif; color: #222; background: white; max-width: 84em; margin: "
    "2em auto; padding: 0 1em }\n"
    "h2 { font-size: 1.15em; margin-top: 2em; border-bottom: 1px solid #ccc }\n"
    ".scroll { overflow-x: auto }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .15em .7em; text-align: left; white-space: nowrap }\n"
    "th { border-bottom: 1px solid #666 }\n"
    "tr:nth-child(even) { background: #f4f4f4 }\n"
    ".n { text-align: right }\n"
    ".figures { display: grid; gap: 1.5em; margin: 2em 0; grid-template-columns: repeat(auto-fill, "
    "minmax(min(34em, 100%), 1fr)) }\n"
    "figure { margin: 0 }\n"
    "figcaption { font-size: .8em; color: #555; overflow-wrap: anywhere }\n"
    "</style>\n</head>\n<body>\n<h1>spinvisor report</h1>\n"
    "<p>Figures are medians over the runs. Error bars and intervals hold the median with 95% "
    "confidence.</p>\n";

static void put_host(json_t *host, FILE *out)
{
    struct table table = table_with("host|");
    const char *key;
    json_t *value;

    json_object_foreach (host, key, value) {
        AUTO_FREE char *shown = json_shown(value);

        table_cells(&table, key, shown, NULL);
    }
    table_print(&table, FORMAT_HTML, out);
}

void report_write_html(const struct summary *summary, const struct figures *figures, FILE *out)
{
    fputs(head, out);
    if (figures->is_incomplete) {
        AUTO_FREE char *note = formatted("Plots are missing: %s.", figures->why.text);

        print_note(FORMAT_HTML, out, note);
    }
    for (size_t platform = 0; platform < summary->platform_count; platform++) {
        report_print_platform(summary, &summary->platforms[platform], FORMAT_HTML, out);
        fputs("<div class=\"figures\">\n", out);
        for (size_t i = 0; i < figures->count; i++) {
            if (figures->items[i].platform != platform)
                continue;
            fprintf(out, "<figure>\n%s<figcaption>", figures->items[i].svg);
            put_xml(out, figures->items[i].caption);
            fputs("</figcaption></figure>\n", out);
        }
        fputs("</div>\n", out);
        put_host(summary->platforms[platform].host, out);
    }
    fputs("</body>\n</html>\n", out);
}
