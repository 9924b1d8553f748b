/* The commands that measure: run and sweep. */
#include "harness/base/files.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/records/writer.h"
#include "harness/report/report.h"
#include "harness/sweep/measure.h"
#include "harness/sweep/sweep.h"

#include <inttypes.h>
#include <string.h>

static bool check_trace(const struct settings *settings, struct error *error)
{
    const char *trace = settings->text[FLAG_TRACE], *output = settings->text[FLAG_OUTPUT];

    if (trace && output && is_same_file(trace, output))
        return FAIL(error, ERROR_USAGE, "--trace would overwrite the records in %s", output);
    return !trace || output_check(trace, error);
}

static void print_record(const json_t *record, enum format format)
{
    const json_t *warnings = json_at(record, "warnings");

    if (format == FORMAT_JSON) {
        json_dumpf(record, stdout, RECORD_DUMP_FLAGS);
        putchar('\n');
    } else if (format == FORMAT_CSV) {
        record_print_csv(record, stdout);
    } else {
        record_print_table(record, stdout);
    }
    for (size_t i = 0; i < json_array_size(warnings); i++)
        complain("warning: %s", json_string_value(json_array_get(warnings, i)));
}

static bool run_and_report(const struct config *config, const struct host *host,
                           const struct arguments *arguments, struct error *error)
{
    json_auto_t *record = record_begin(config, host);
    struct writer writer;

    if (!writer_open(&writer, arguments->settings.text[FLAG_OUTPUT], error))
        return false;

    bool ok = measure(config, host, arguments->settings.text[FLAG_TRACE], record, error);

    /* The file first: a closed pipe on stdout must not lose the record. */
    if (json_is_object(json_at(record, "result"))) {
        ok = writer_append(&writer, record, error) && ok;
        print_record(record, arguments->format);
    }
    writer_close(&writer);
    if (!ok || !strcmp(text_at(record, "status"), status_names[STATUS_OK]))
        return ok;
    return FAIL(error, ERROR_BROKE, "%s",
                text_at(record, json_is_string(json_at(record, "detail")) ? "detail" : "status"));
}

/* Longer runs can afford a longer look, which gives a CPU time to reach its full speed. */
static uint64_t calibration_ns(const struct config *config)
{
    uint64_t ns = (config->warmup_ns + config->duration_ns) / 50;

    return ns < SWEEP_CALIBRATION_NS ? ns : SWEEP_CALIBRATION_NS;
}

bool run_main(const struct arguments *arguments, struct error *error)
{
    struct config config;
    struct host host;

    if (!config_parse(&config, &arguments->settings, error) ||
        !check_trace(&arguments->settings, error))
        return false;
    interrupt_catch();

    bool ok = measure_prepare(&host, &arguments->settings, calibration_ns(&config), error) &&
              config_bind(&config, &host, error) &&
              run_and_report(&config, &host, arguments, error);

    host_close(&host);
    return ok;
}

static void print_plan(const struct sweep *sweep)
{
    long seconds = lround(ceil(sweep_seconds_left(sweep)));

    for (size_t i = 0; i < sweep->count; i++) {
        AUTO_FREE char *command = config_command(&sweep->combinations[i].config);
        AUTO_FREE char *line = formatted("%zu: %s", i + 1, command);

        print_note(FORMAT_TABLE, stdout, line);
    }
    printf("%zu combinations x %" PRIu64 " repeats: %zu runs to do, in about %ld min %ld s\n",
           sweep->count, sweep->repeat, sweep_runs_left(sweep), seconds / 60, seconds % 60);
}

static bool sweep_and_report(struct sweep *sweep, struct host *host,
                             const struct arguments *arguments, struct error *error)
{
    const struct settings *settings = &arguments->settings;
    struct error cause;

    if (!measure_prepare(host, settings, SWEEP_CALIBRATION_NS, error) ||
        !sweep_bind(sweep, host, error) ||
        (settings->text[FLAG_RESUME] && !sweep_resume(sweep, host, error)))
        return false;
    if (settings->text[FLAG_DRY_RUN]) {
        print_plan(sweep);
        return true;
    }
    interrupt_catch();

    bool finished = sweep_run(sweep, host, &cause);

    summary_sort(&sweep->summary, settings->text[FLAG_BASELINE]);
    report_print(&sweep->summary, arguments->format, stdout);
    if (!finished)
        return FAIL(error, cause.kind, "%s%s", cause.text,
                    sweep->output && sweep->summary.group_count
                        ? "; --resume will run what is missing"
                        : "");
    return !sweep->failures || FAIL(error, ERROR_BROKE, "%zu run(s) failed", sweep->failures);
}

static bool check_baseline(const struct sweep *sweep, const char *baseline, struct error *error)
{
    size_t lock;

    if (!baseline)
        return true;
    if (!find_name(baseline, "lock", lock_names, NULL, &lock, error))
        return FAIL_IN(error, "--baseline");
    for (size_t i = 0; i < sweep->count; i++)
        if (sweep->combinations[i].config.lock == lock)
            return true;
    return FAIL(error, ERROR_USAGE, "--baseline: %s is not in --lock", baseline);
}

bool sweep_main(const struct arguments *arguments, struct error *error)
{
    const struct settings *settings = &arguments->settings;
    struct sweep sweep = {.output = settings->text[FLAG_OUTPUT],
                          .trace = settings->text[FLAG_TRACE]};
    struct host host = {.kvm.fd = -1};

    if (settings->text[FLAG_RESUME] && !sweep.output)
        return FAIL(error, ERROR_USAGE, "--resume needs -o FILE, the file to go on with");

    bool ok = setting_number(settings, FLAG_REPEAT, &sweep.repeat, error) &&
              sweep_expand(&sweep, settings, error) &&
              check_baseline(&sweep, settings->text[FLAG_BASELINE], error) &&
              check_trace(settings, error) && sweep_and_report(&sweep, &host, arguments, error);

    sweep_free(&sweep);
    host_close(&host);
    return ok;
}
