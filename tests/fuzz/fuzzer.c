/* libFuzzer's entry. Input that starts with "--" is flags, one to a line. Any other is records. */
#include "harness/base/memory.h"
#include "harness/records/reader.h"
#include "harness/report/compare.h"
#include "harness/report/report.h"
#include "harness/sweep/sweep.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void fuzz_flags(char *text)
{
    struct settings settings = {0};
    struct sweep sweep = {0};
    struct error error;
    double percent;

    for (char *line; (line = strsep(&text, "\n"));) {
        const char *name = strsep(&line, " ");

        for (enum flag_id id = 0; line && id < CONFIG_FLAGS; id++)
            if (!strcmp(name + strspn(name, "-"), flags[id].name))
                settings.text[id] = line;
        if (line && settings.text[FLAG_TUNE] == line && settings.tune_count < MAX_TUNES)
            settings.tunes[settings.tune_count++] = line;
        parse_percent(name, &percent, &error);
        parse_quota(name, &percent, &error);
    }
    /* Whatever is accepted must give a command that names it. */
    if (sweep_expand(&sweep, &settings, &error))
        free(config_command(&sweep.combinations[0].config));
    sweep_free(&sweep);
}

static void add_record(void *summary, json_t *record)
{
    summary_add(summary, record);
}

static void fuzz_records(char *text, size_t size)
{
    struct summary summary = {0};
    struct reader reader = {.consume = add_record, .context = &summary};
    struct comparison comparison = {.old = &summary, .new = &summary, .is_gated = {true, true}};
    FILE *in = fmemopen(text, size, "r"), *out = fopen("/dev/null", "w");
    struct error error;

    reader_read(&reader, in, "input", &error);
    summary_sort(&summary, NULL);

    struct figures figures = figures_draw(&summary);
    bool compared = compare_pair_up(&comparison, &error) && compare_judge(&comparison, &error);

    report_write_html(&summary, &figures, out);
    for (enum format format = FORMAT_TABLE; format < FORMAT_HTML; format++) {
        report_print(&summary, format, out);
        if (compared)
            compare_print(&comparison, format, out);
    }
    if (comparison.verdicts[VERDICT_SLOWER] + comparison.verdicts[VERDICT_BROKE])
        abort(); /* nothing regresses against itself */
    free(compare_conclusion(&comparison));
    free(comparison.pairs);
    figures_free(&figures);
    summary_free(&summary);
    fclose(in);
    fclose(out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO_FREE char *text = memcpy(allocate(size + 1, 1), data, size);

    if (!strncmp(text, "--", 2))
        fuzz_flags(text);
    else if (size)
        fuzz_records(text, size);
    return 0;
}
