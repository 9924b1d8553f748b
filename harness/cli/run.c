/* The run command, and what sweep shares with it. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"
#include "harness/emulate/emulator.h"
#include "harness/records/writer.h"
#include "harness/sweep/sweep.h"

#include <unistd.h>

bool check_outputs(const struct settings *settings, struct error *error)
{
    static const enum flag_id outputs[] = {FLAG_OUTPUT, FLAG_TRACE, FLAG_SERIES};

    for (size_t i = 1; i < COUNT_OF(outputs); i++) {
        const char *path = settings->text[outputs[i]];

        for (size_t j = 0; path && j < i; j++)
            if (settings->text[outputs[j]] && is_same_file(path, settings->text[outputs[j]]))
                return FAIL(error, ERROR_USAGE, "--%s would overwrite the %s in %s",
                            flags[outputs[i]].name, j ? "timeline" : "records", path);
        if (path && !output_check(path, error))
            return FAIL_IN(error, "--%s", flags[outputs[i]].name);
    }
    return true;
}

bool prepare_host(struct host *host, const struct settings *settings,
                  const struct host_needs *needs, uint64_t calibration_ns, int *interrupt_fd,
                  struct error *error)
{
    const char *path = settings->text[FLAG_CALIBRATION];
    struct calibration given;

    if (path && !calibration_read(path, &given, error))
        return false;
    if (interrupt_fd) /* not before, since that file can be a pipe that never ends */
        *interrupt_fd = interrupt_catch();
    if (!measure_prepare(host, needs, calibration_ns, error))
        return false;
    if (path)
        host->calibration = given;
    return true;
}

/* Warnings go to standard error and into the record, but nobody should see them twice. */
static void print_record(json_t *record, const struct arguments *arguments)
{
    const char *const *given = arguments->settings.text;
    enum format format = arguments->format;
    json_auto_t *warnings = json_incref(json_at(record, "warnings"));
    bool is_one_stream = host_emulator() ? emulator_streams_are_one() : streams_are_one();

    if (format == FORMAT_TABLE && is_one_stream)
        json_put(record, "warnings", json_array());
    if (format == FORMAT_TABLE && json_is_object(json_at(record, "series")))
        putchar('\n');
    record_print(record, format, given[FLAG_VERBOSE], stdout);
    if (format == FORMAT_TABLE && given[FLAG_EXIT_REASONS] && !given[FLAG_VERBOSE])
        record_print_reasons(record, stdout);
    if (format != FORMAT_TABLE && is_one_stream && isatty(STDOUT_FILENO))
        return;
    for (size_t i = 0; i < json_array_size(warnings); i++)
        complain("warning: %s", json_string_value(json_array_get(warnings, i)));
}

static bool save_series(const json_t *record, const char *path, struct error *error)
{
    FILE *out = output_open(path, error);

    if (!out)
        return false;
    record_print_series(record, out);
    return output_close(out, path, error);
}

static bool run_and_report(const struct config *config, const struct host *host,
                           const struct arguments *arguments, int interrupt_fd, struct error *error)
{
    const char *series_path = arguments->settings.text[FLAG_SERIES];
    struct run_outputs outputs = {.trace_path = arguments->settings.text[FLAG_TRACE],
                                  .intervals = arguments->format == FORMAT_TABLE ? stdout : stderr};
    struct measurement measurement;
    struct writer writer;

    if (!writer_open(&writer, arguments->settings.text[FLAG_OUTPUT], error))
        return false;

    bool ok = measure(config, host, outputs, interrupt_fd, &measurement, error);
    json_auto_t *record = measurement.record;
    const char *detail = text_at(record, "detail");
    enum status status = measurement.result.status;

    /* The file first: a closed pipe on stdout must not lose the record. */
    if (measurement.has_run) {
        ok &= writer_append(&writer, record, error);
        ok &= !series_path || save_series(record, series_path, error);
        print_record(record, arguments);
    }
    writer_close(&writer);
    if (ok && status != STATUS_OK)
        return FAIL(error, ERROR_BROKE, "%s", *detail ? detail : status_names[status]);
    return ok;
}

bool run_main(const struct arguments *arguments, struct error *error)
{
    AUTO_HOST struct host host = NO_HOST;
    struct config config;

    if (!config_parse(&config, &arguments->settings, error))
        return false;
    if (!record_check_series(&config, error))
        return false;
    if (!check_outputs(&arguments->settings, error))
        return false;

    struct host_needs needs = needs_of(&config);

    if (needs_emulator(&config))
        return emulate_command(arguments, &config, &needs, stderr, error);

    /* Longer runs can afford a longer look, which gives a CPU time to reach its full speed. */
    uint64_t calibration_ns = earlier(needs.longest_ns / 50, SWEEP_CALIBRATION_NS);
    int interrupt_fd = NO_INTERRUPT;

    if (!prepare_host(&host, &arguments->settings, &needs, calibration_ns, &interrupt_fd, error))
        return false;
    if (!config_bind(&config, &host, error))
        return false;
    return run_and_report(&config, &host, arguments, interrupt_fd, error);
}
