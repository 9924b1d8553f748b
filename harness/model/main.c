/* spinvisor-model: run's flags in, simulated records out. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/process.h"
#include "harness/cli/commands.h"
#include "harness/model/model.h"
#include "harness/records/writer.h"
#include "harness/sweep/sweep.h"

#include <string.h>

static const char usage[] =
    "Usage: spinvisor-model [--machine NAME] [--set NAME=VALUE]... [--repeat N] "
    "[FLAG...]\n\n"
    "Simulates spinvisor run on up to 256 pCPUs, and prints a record for each run. The flags are\n"
    "run's, with comma lists. --repeat takes that many seeds. See docs/model.md.\n\n"
    "  spinvisor-model --pcpus 8 --vms 1,2,3 --lock ticket,pv-ticket --repeat 6 | spinvisor "
    "report\n";

/* In the order in which they take effect. */
enum own_flag { OWN_MACHINE, OWN_SET, OWN_REPEAT, OWN_FLAGS };

static bool apply_own_flag(enum own_flag flag, const char *value, uint64_t *repeat,
                           struct error *error)
{
    if (flag == OWN_MACHINE)
        return costs_choose(value, error);
    if (flag == OWN_SET)
        return costs_set(value, error);
    return parse_count(value, 1, 10000, repeat, error) || FAIL_IN(error, "--repeat");
}

/* Applies each use of one of the model's own flags, and leaves the other arguments for run. */
static bool take_own_flag(enum own_flag flag, int *argc, char **argv, uint64_t *repeat,
                          struct error *error)
{
    static const char *const names[OWN_FLAGS] = {"--machine", "--set", "--repeat"};
    int kept = 1;

    for (int i = 1; i < *argc; i++) {
        size_t length = strcspn(argv[i], "=");

        if (length != strlen(names[flag]) || strncmp(argv[i], names[flag], length) != 0) {
            argv[kept++] = argv[i];
            continue;
        }

        const char *value = argv[i][length] ? argv[i] + length + 1 : argv[++i];

        if (i == *argc)
            return FAIL(error, ERROR_USAGE, "%s needs a value", names[flag]);
        if (!apply_own_flag(flag, value, repeat, error))
            return false;
    }
    *argc = kept;
    return true;
}

static struct host simulated_host(void)
{
    return (struct host){
        .names.nodename = "model",
        .names.release = "simulated",
        .emulator = "model",
        .backend = "model",
        .cpu_quota = NAN,
        .ple_gap = costs.ple_window ? 128 : 0,
        .ple_window = -1,
        .pause_filter_count = -1,
        .pause_filter_thresh = -1,
        .halt_poll_ns = (int64_t)costs.halt_poll,
        .apicv = -1,
        .scheduler = {.slice_ns = (int64_t)costs.slice, .hrtick = costs.hrtick > 0},
        .delegation.is_granted = true,
        .tsc_per_ns = 1,
        .calibration = {1, (double)costs.pause},
        .has_kvm = true,
        .kvm = {.max_vcpus = MAX_VCPUS, .has_halt_poll = true},
        .kvm_wake = costs.kvm ? SUPPORT_WORKS : SUPPORT_ABSENT,
        .no_kvm_wake.text = "the parameter kvm is 0",
        .no_exit_trace.text = "the model counts its exits anyway"};
}

/* What the configuration asks for that the model does not have, or NULL. */
static const char *unmodelled(const struct config *config, const struct settings *settings)
{
    if (config->native)
        return "--native";
    if (config->tick_hz)
        return "--tick";
    if (config->interval_ns)
        return "--interval";
    if (config->emulate)
        return "--emulate";
    if (config->pin == PIN_FREE)
        return "--pin free";
    if (config->workload->take_ipi)
        return config->workload->name;
    if (settings->text[FLAG_TRACE])
        return "--trace";
    return settings->text[FLAG_CALIBRATION] ? "--calibration" : NULL;
}

/* Nothing in it comes from the real host or its clock. Other costs count as another CPU model. */
static void mark_as_simulated(json_t *record)
{
    AUTO_FREE char *machine = costs_flags();
    AUTO_FREE char *command = formatted("spinvisor-model %s%s", machine,
                                        text_at(record, "command") + strlen("spinvisor run"));

    json_put(record, "time", json_null());
    json_put(record, "command", json_text(command));
    json_put(record, "warnings", json_pack("[s]", "this is a simulation, not a measurement"));
    json_put(json_at(record, "host"), "cpu_model", json_string(machine));
    json_put(json_at(record, "host"), "sockets", json_null());
    json_put(json_at(record, "host"), "numa_nodes", json_null());
}

static bool simulate_all(struct sweep *sweep, const struct settings *settings, struct error *error)
{
    struct host host = simulated_host();
    uint64_t format = FORMAT_JSON;
    struct writer writer;

    if (settings->text[FLAG_RUN_FORMAT] &&
        !setting_number(settings, FLAG_RUN_FORMAT, &format, error))
        return false;
    for (size_t i = 0; i < sweep->count; i++) {
        const char *lack = unmodelled(&sweep->combinations[i].config, settings);

        if (lack)
            return FAIL(error, ERROR_USAGE, "the model has no %s", lack);
    }
    if (!sweep_bind(sweep, &host, error))
        return false;
    if (!writer_open(&writer, settings->text[FLAG_OUTPUT], error))
        return false;
    for (size_t run = 0; run < sweep->count * sweep->repeat; run++) {
        struct config config = sweep->combinations[run % sweep->count].config;
        struct measurement measurement;

        config.seed += run / sweep->count;

        bool has_run =
            measure(&config, &host, (struct run_outputs){0}, NO_INTERRUPT, &measurement, error);
        json_auto_t *record = measurement.record;

        if (!has_run)
            return false;
        mark_as_simulated(record);
        if (!writer_append(&writer, record, error))
            return false;
        record_print(record, (enum format)format, settings->text[FLAG_VERBOSE], stdout);
        if (record_status(record) != STATUS_OK)
            complain("%s", text_at(record, "detail"));
        sweep->failures += record_status(record) != STATUS_OK;
    }
    return !sweep->failures || FAIL(error, ERROR_BROKE, "%zu run(s) failed", sweep->failures);
}

static bool model_main(int argc, char **argv, struct sweep *sweep, struct error *error)
{
    struct command command = {.name = "run", .bit = FOR_RUN};
    struct arguments arguments = {.settings.simulated_pcpus = MODEL_PCPUS};

    costs_choose("hardware", error);
    for (enum own_flag flag = 0; flag < OWN_FLAGS; flag++)
        if (!take_own_flag(flag, &argc, argv, &sweep->repeat, error))
            return false;
    if (!parse_flags(&command, argc, argv, &arguments, error))
        return false;
    for (size_t i = 0; i < arguments.operand_count; i++)
        if (i || strcmp(arguments.operands[i], "run") != 0)
            return FAIL(error, ERROR_USAGE, "unexpected argument '%s'", arguments.operands[i]);
    if (arguments.settings.text[FLAG_HELP]) {
        puts(usage);
        costs_print();
        return true;
    }
    if (!sweep_expand(sweep, &arguments.settings, error))
        return false;
    return simulate_all(sweep, &arguments.settings, error);
}

int main(int argc, char **argv)
{
    struct sweep sweep = {.repeat = 1};
    struct error error;

    process_prepare();

    bool ok = model_main(argc, argv, &sweep, &error);

    if (ok && (fflush(stdout) != 0 || ferror(stdout)))
        ok = FAIL(&error, ERROR_BROKE, "cannot write to standard output");
    if (!ok)
        complain("%s", error.text);
    sweep_free(&sweep);
    return ok ? 0 : (int)error.kind;
}
