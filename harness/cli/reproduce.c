/* The reproduce command: it picks an experiment, and prints its claims. */
#include "harness/base/interrupt.h"
#include "harness/cli/commands.h"
#include "harness/host/cpus.h"
#include "harness/reproduce/study.h"

static const struct experiment *const experiments[] = {
    &consolidation_experiment, &tau_experiment, &pv_ticket_experiment,
    &sleepy_experiment,        &lwp_experiment, NULL};

static const char *experiment_names(const void *context, size_t index)
{
    (void)context;
    return experiments[index] ? experiments[index]->name : NULL;
}

static bool conduct(const struct experiment *experiment, struct study *study, struct error *error)
{
    print_heading(FORMAT_TABLE, stdout, experiment->source);
    putchar('\n');
    fflush(stdout);
    study->sweep.interrupt_fd = interrupt_catch();
    experiment->conduct(study);
    sweep_free(&study->sweep);
    if (study->has_failed) {
        *error = study->error;
        return false;
    }
    table_print(&study->claims, FORMAT_TABLE, stdout);
    puts("\nThe papers ran whole operating systems. A bare-metal loop does little but lock, so it\n"
         "exaggerates what they would show, and its workloads only model their benchmarks' "
         "locking.");
    if (study->broken_runs)
        return FAIL(error, ERROR_BROKE, "%zu run(s) failed", study->broken_runs);
    return true;
}

/* What the user left open, the experiment chooses. */
static void complete(struct config *base, const struct experiment *experiment,
                     const struct settings *given)
{
    cpu_set_t allowed = cpus_allowed();
    uint16_t order[CPU_SETSIZE];

    base->warmup_ns = 50 * MS_NS;
    if (!given->text[FLAG_DURATION])
        base->duration_ns = experiment->duration_ns;
    /* That anomaly is one of scale, so it gets every core. */
    if (experiment == &sleepy_experiment && !given->text[FLAG_PCPUS] && !base->emulate) {
        base->pcpus = cpus_in_order(&allowed, order);
        base->cpus = cpus_first(allowed, base->pcpus);
    }
}

bool reproduce_main(const struct arguments *arguments, struct error *error)
{
    const struct settings *given = &arguments->settings;
    AUTO_HOST struct host host = NO_HOST;
    struct study study = {.host = &host, .out = stdout, .sweep.output = given->text[FLAG_OUTPUT]};
    size_t index;

    if (!find_name(arguments->operands[0], "experiment", experiment_names, NULL, &index, error))
        return false;
    if (!config_parse(&study.base, given, error))
        return false;
    if (!setting_number(given, FLAG_REPEAT, &study.sweep.repeat, error))
        return false;
    complete(&study.base, experiments[index], given);

    struct extent extent = extent_of(&study.base);

    if (needs_emulator(&study.base))
        return emulate_command(arguments, &study.base, &extent, error);
    if (!measure_prepare(&host, &extent, SWEEP_CALIBRATION_NS, error))
        return false;
    return conduct(experiments[index], &study, error);
}
