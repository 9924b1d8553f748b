/* This side of --emulate: the same command goes in, with its files, and its files come back out. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"
#include "harness/emulate/channel.h"
#include "harness/records/reader.h"
#include "harness/records/writer.h"
#include "harness/sweep/sweep.h"

#include <string.h>
#include <unistd.h>

enum { SPARE_SECONDS = 60 };

/* What stands in for each of the user's paths. */
static const char *const inner_paths[FLAG_COUNT] = {
    [FLAG_CALIBRATION] = "/job/calibration", [FLAG_OUTPUT] = RECORDS_PATH,
    [FLAG_TRACE] = (OUTPUT_FOLDER "/trace"), [FLAG_SERIES] = (OUTPUT_FOLDER "/series"),
    [FLAG_JUNIT] = (OUTPUT_FOLDER "/junit"),
};

struct files {
    const char *const *given; /* the flags' texts */
    struct writer writer;
    bool appends; /* to earlier records */
};

bool needs_emulator(const struct config *config)
{
    return config->emulate && !host_emulator();
}

static void copy_record(void *out, json_t *record)
{
    json_print_line(record, out);
}

/* Reading them here means that an error names the user's file, and comes before the boot. */
static bool copy_records(const char *from, const char *to, struct error *error)
{
    struct reader reader = {.consume = copy_record, .context = output_open(to, error)};

    if (!reader.context)
        return false;
    if (!reader_read_path(&reader, from, error)) {
        fclose(reader.context);
        return false;
    }
    return output_close(reader.context, to, error);
}

static bool add_inputs(void *context, const char *root_folder, struct error *error)
{
    const char *const *given = ((const struct files *)context)->given;
    AUTO_FREE char *calibration_path =
        formatted("%s%s", root_folder, inner_paths[FLAG_CALIBRATION]);
    AUTO_FREE char *resume_path = formatted("%s%s", root_folder, EMULATED_RESUME_PATH);
    struct calibration calibration;

    if (given[FLAG_CALIBRATION]) {
        if (!copy_records(given[FLAG_CALIBRATION], calibration_path, error))
            return FAIL_IN(error, "--calibration");
        if (!calibration_read(calibration_path, &calibration, error))
            return FAIL(error, ERROR_USAGE, NO_CALIBRATION, given[FLAG_CALIBRATION]);
    }
    if (given[FLAG_RESUME] && access(given[FLAG_OUTPUT], F_OK) == 0)
        return copy_records(given[FLAG_OUTPUT], resume_path, error);
    return true;
}

static bool take_records(void *context, const char *lines, struct error *error)
{
    return writer_append_lines(&((const struct files *)context)->writer, lines, error);
}

/* A sweep numbers its traces. No other part of a name from inside becomes part of a path. */
static bool take_file(void *context, const char *name, const char *bytes, size_t length,
                      struct error *error)
{
    const struct files *files = context;
    const char *const *given = files->given;
    const char *numbers = name + strcspn(name, "-");
    const char *path = given[FLAG_TRACE];

    if (!strcmp(name, "junit"))
        path = given[FLAG_JUNIT];
    if (!strcmp(name, "series"))
        path = given[FLAG_SERIES];
    if (!path || numbers[strspn(numbers, "-0123456789")])
        return FAIL(error, ERROR_BROKE, "the emulated machine sent an unexpected file, %.80s",
                    name);

    AUTO_FREE char *numbered =
        sweep_trace_path(path, numbers, given[FLAG_OUTPUT], files->appends && *numbers);

    return output_save(numbered, bytes, length, error);
}

/* Ends with NULL. */
static char **inner_command(const struct arguments *arguments)
{
    const struct settings *settings = &arguments->settings;
    char **words = NULL;
    size_t count = 0;

    *APPEND(words, count) = formatted("spinvisor");
    *APPEND(words, count) = copy_text(arguments->command->name);
    for (enum flag_id id = 0; id < FLAG_COUNT; id++) {
        const char *value = inner_paths[id] ? inner_paths[id] : settings->text[id];

        if (settings->text[id] && id != FLAG_TUNE)
            *APPEND(words, count) =
                formatted("--%s%s%s", flags[id].name, flags[id].value_name ? "=" : "", value);
    }
    for (size_t i = 0; i < settings->tune_count; i++)
        *APPEND(words, count) = formatted("--tune=%s", settings->tunes[i]);
    for (size_t i = 0; i < arguments->operand_count; i++)
        *APPEND(words, count) = copy_text(arguments->operands[i]);
    *APPEND(words, count) = NULL;
    return words;
}

static uint32_t cpus_to_hold(const cpu_set_t *cpus)
{
    uint32_t count = CPU_SETSIZE;

    while (count > 1 && !CPU_ISSET(count - 1, cpus))
        count--;
    return count;
}

bool emulate_command(const struct arguments *arguments, const struct config *config,
                     const struct host_needs *needs, FILE *console, struct error *error)
{
    struct files files = {.given = arguments->settings.text};
    bool writes_records = !files.given[FLAG_DRY_RUN] || arguments->is_side;
    const char *output = writes_records ? files.given[FLAG_OUTPUT] : NULL;

    files.appends = has_contents(output) || arguments->is_side;
    if (!writer_open(&files.writer, output, error))
        return false;

    AUTO_FREE char **command = inner_command(arguments);
    struct emulation emulation = {
        .emulator = config->emulate,
        .cpus = cpus_to_hold(&needs->cpus),
        .cpu_model = config->cpu_model,
        .kernel = config->kernel,
        .modules = config->modules,
        .kvm_options = config->kvm_options,
        .sched_features = config->sched_features,
        .kernel_arguments = config->kernel_args,
        .command = command,
        .quiet_seconds = needs->longest_ns / SECOND_NS + needs->most_vcpus + SPARE_SECONDS,
        .interrupt_fd = interrupt_catch(),
        .add_inputs = add_inputs,
        .take_records = take_records,
        .take_file = take_file,
        .context = &files,
    };
    bool ok = emulator_run(&emulation, console, error);

    for (size_t i = 0; command[i]; i++)
        free(command[i]);
    writer_close(&files.writer);
    return ok;
}
