/* The commands that read records: report and compare. */
#include "harness/report/report.h"

#include "harness/base/junit.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"
#include "harness/records/reader.h"
#include "harness/records/seen.h"
#include "harness/report/baseline.h"
#include "harness/report/compare.h"
#include "harness/report/limits.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct loading {
    struct summary *summary;
    json_t *seen;
    size_t duplicates;
};

static void add_record(void *context, json_t *record)
{
    struct loading *loading = context;

    if (seen_add(loading->seen, record))
        summary_add(loading->summary, record);
    else
        loading->duplicates++;
}

void note_duplicates(const char *file_name, size_t count)
{
    if (count)
        complain("note: %s has %s; each run counts once", file_name,
                 counted(count, "duplicate record").text);
}

static bool load(struct summary *summary, json_t *seen, const char *path, struct error *error)
{
    struct loading loading = {summary, seen, 0};
    struct reader reader = {.consume = add_record, .context = &loading};
    const char *name = strcmp(path, "-") ? path : "stdin";

    if (!reader_read_path(&reader, path, error))
        return false;
    note_duplicates(name, loading.duplicates);
    if (reader.torn_line)
        complain("warning: %s:%zu: the last record is cut short, and is left out", name,
                 reader.torn_line);
    else if (!reader.records)
        complain("warning: %s has no records", name);
    return true;
}

static bool load_operands(struct summary *summary, const struct arguments *arguments,
                          struct error *error)
{
    json_auto_t *seen = json_object();
    struct limits limits;

    if (!limits_parse(arguments->settings.text[FLAG_LIMIT], &limits, error))
        return false;
    if (!arguments->operand_count && isatty(STDIN_FILENO))
        return FAIL(error, ERROR_USAGE, "report needs a FILE, or records on standard input");
    if (!arguments->operand_count && !load(summary, seen, "-", error))
        return false;
    for (size_t i = 0; i < arguments->operand_count; i++)
        if (!load(summary, seen, arguments->operands[i], error))
            return false;
    if (!summary->group_count)
        return FAIL(error, ERROR_USAGE, "there are no records to report on");
    if (!baseline_apply(summary, arguments->settings.text[FLAG_BASELINE], arguments->format, error))
        return false;
    limits_apply(summary, limits);
    return true;
}

static bool save_svg(const char *folder, const char *name, const char *svg, struct error *error)
{
    AUTO_FREE char *path = formatted("%s/%s.svg", folder, name);

    return output_save(path, svg, strlen(svg), error);
}

static bool save_figures(const struct figures *figures, const char *folder, struct error *error)
{
    if (mkdir(folder, 0777) < 0 && errno != EEXIST)
        return FAIL(error, ERROR_BROKE, "cannot create %s: %s", folder, strerror(errno));
    for (size_t i = 0; i < figures->count; i++) {
        const struct figure *figure = &figures->items[i];

        if (!save_svg(folder, figure->name, figure->svg, error))
            return false;
        if (!save_svg(folder, figure->numbered_name, figure->svg, error))
            return false;
    }
    return true;
}

static bool save_page(const struct summary *summary, const struct figures *figures,
                      const char *path, struct error *error)
{
    FILE *out = output_open(path, error);

    if (!out)
        return false;
    report_write_html(summary, figures, out);
    return output_close(out, path, error);
}

bool report_main(const struct arguments *arguments, struct error *error)
{
    const char *html = arguments->settings.text[FLAG_HTML];
    const char *folder = arguments->settings.text[FLAG_FIGURES];
    AUTO_SUMMARY struct summary summary = {0};
    __attribute__((cleanup(figures_free))) struct figures figures = {0};

    if (html && !output_check(html, error))
        return FAIL_IN(error, "--html");
    if (is_stdout(folder))
        return FAIL(error, ERROR_USAGE, "--figures needs a folder, and - is the standard output");
    if (!load_operands(&summary, arguments, error))
        return false;
    if (html || folder)
        figures = figures_draw(&summary);
    if (figures.is_incomplete)
        complain("warning: plots are missing: %s", figures.why.text);
    if (html && !save_page(&summary, &figures, html, error))
        return false;
    if (folder && !save_figures(&figures, folder, error))
        return false;
    report_print(&summary, arguments->format, stdout);
    return true;
}

static const char *gate_names(const void *context, size_t index)
{
    (void)context;
    return index < GATES ? gate_types[index].name : NULL;
}

static bool parse_gate(struct comparison *comparison, const struct settings *settings,
                       struct error *error)
{
    uint64_t gates;

    if (!parse_percent(setting(settings, FLAG_THRESHOLD), &comparison->threshold, error))
        return FAIL_IN(error, "--threshold");
    if (!find_names(setting(settings, FLAG_METRIC), "metric", gate_names, NULL, &gates, error))
        return FAIL_IN(error, "--metric");
    comparison->threshold /= 100;
    for (enum gate gate = 0; gate < GATES; gate++)
        comparison->is_gated[gate] = gates >> gate & 1;
    return true;
}

/* The conclusion is the last line of a table, and of standard error if anything is amiss. */
static bool conclude(const struct comparison *comparison, const struct arguments *arguments,
                     struct error *error)
{
    AUTO_FREE char *conclusion = compare_conclusion(comparison);
    bool is_settled = compare_is_settled(comparison);
    bool is_worse = comparison->verdicts[VERDICT_SLOWER] || compare_count_broke(comparison);
    bool is_in_doubt = !is_settled || comparison->new_violations;
    bool is_data = arguments->format == FORMAT_JSON || arguments->format == FORMAT_CSV;
    bool is_strict = arguments->settings.text[FLAG_STRICT_GATE];
    const char *junit = arguments->settings.text[FLAG_JUNIT];

    compare_print(comparison, arguments->format, stdout);
    print_note(arguments->format, stdout, "Result: %s.", conclusion);
    if (junit && !compare_save_junit(comparison, is_strict, junit, error))
        return false;
    if (is_worse || (is_in_doubt && is_strict))
        return FAIL(error, ERROR_BROKE, "%s", conclusion);
    if (is_data && (!is_settled || comparison->new_failures))
        complain("warning: %s", conclusion);
    return true;
}

/* With nothing to compare, a failed run is still a failure, and not just bad input. */
static void tell_failures(const struct comparison *comparison, const char *junit,
                          struct error *error)
{
    size_t failures = 0;
    struct error ignored;

    compare_print_failures(comparison, FORMAT_TABLE, stderr);
    for (size_t i = 0; i < comparison->new->group_count; i++)
        failures += group_failures(comparison->new->groups[i]);
    if (failures)
        error_set(error, ERROR_BROKE, "%s failed in NEW, and no figures can be compared",
                  counted(failures, "run").text);
    if (junit)
        junit_save_error("compare", error->text, "", junit, &ignored);
}

bool compare_main(const struct arguments *arguments, struct error *error)
{
    AUTO_SUMMARY struct summary old = {0};
    AUTO_SUMMARY struct summary new = {0};
    json_auto_t *in_old = json_object();
    json_auto_t *in_new = json_object();
    struct comparison comparison = {.old = &old, .new = &new};

    if (!parse_gate(&comparison, &arguments->settings, error))
        return false;
    if (!testing_claim_junit(arguments, "it has not ended, or it was killed", error))
        return FAIL_IN(error, "--junit");
    if (!load(&old, in_old, arguments->operands[0], error))
        return false;
    if (!load(&new, in_new, arguments->operands[1], error))
        return false;
    if (json_shared_keys(in_old, in_new))
        complain("warning: OLD and NEW have %s in common, which can hide a change",
                 counted(json_shared_keys(in_old, in_new), "record").text);
    summary_sort(&old, NULL);
    summary_sort(&new, NULL);

    bool ok = compare_pair_up(&comparison, error) && compare_judge(&comparison, error);

    if (ok)
        ok = conclude(&comparison, arguments, error);
    else
        tell_failures(&comparison, arguments->settings.text[FLAG_JUNIT], error);
    free(comparison.pairs);
    return ok;
}
