/* The run command, and what sweep shares with it. */
#include "harness/base/interrupt.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"
#include "harness/emulate/emulator.h"
#include "harness/records/writer.h"
#include "harness/sweep/sweep.h"

#include <unistd.h>

bool check_trace(const struct settings *settings, struct error *error)
{
    const char *trace = settings->text[FLAG_TRACE];
    const char *output = settings->text[FLAG_OUTPUT];

    if (!trace)
        return true;
    if (output && is_same_file(trace, output))
        return FAIL(error, ERROR_USAGE, "--trace would overwrite the records in %s", output);
    return output_check(trace, error) || FAIL_IN(error, "--trace");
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
    enum format format = arguments->format;
    json_auto_t *warnings = json_incref(json_at(record, "warnings"));
    bool is_one_stream = host_emulator() ? emulator_streams_are_one() : streams_are_one();

    if (format == FORMAT_TABLE && is_one_stream)
        json_put(record, "warnings", json_array());
    record_print(record, format, arguments->settings.text[FLAG_VERBOSE], stdout);
    if (format != FORMAT_TABLE && is_one_stream && isatty(STDOUT_FILENO))
        return;
    for (size_t i = 0; i < json_array_size(warnings); i++)
        complain("warning: %s", json_string_value(json_array_get(warnings, i)));
}

static bool run_and_report(const struct config *config, const struct host *host,
                           const struct arguments *arguments, int interrupt_fd, struct error *error)
{
    const char *trace = arguments->settings.text[FLAG_TRACE];
    struct measurement measurement;
    struct writer writer;

    if (!writer_open(&writer, arguments->settings.text[FLAG_OUTPUT], error))
        return false;

    bool ok = measure(config, host, trace, interrupt_fd, &measurement, error);
    json_auto_t *record = measurement.record;
    const char *detail = text_at(record, "detail");
    enum status status = measurement.result.status;

    /* The file first: a closed pipe on stdout must not lose the record. */
    if (measurement.has_run) {
        ok &= writer_append(&writer, record, error);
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
    if (!check_trace(&arguments->settings, error))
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
