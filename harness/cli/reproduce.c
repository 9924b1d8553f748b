#include "harness/base/interrupt.h"
#include "harness/cli/commands.h"
#include "harness/host/cpus.h"
#include "harness/reproduce/study.h"
#include "harness/sweep/measure.h"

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
    study->duration = experiment->duration;
    print_heading(FORMAT_TABLE, stdout, experiment->source);
    putchar('\n');
    fflush(stdout);
    interrupt_catch();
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
    return !study->broken_runs || FAIL(error, ERROR_BROKE, "%zu run(s) failed", study->broken_runs);
}

bool reproduce_main(const struct arguments *arguments, struct error *error)
{
    struct host host = {.kvm.fd = -1};
    struct study study = {.host = &host,
                          .given = arguments->settings,
                          .out = stdout,
                          .sweep.output = arguments->settings.text[FLAG_OUTPUT]};
    cpu_set_t allowed = cpus_allowed();
    uint16_t order[CPU_SETSIZE];
    struct word cores = word("%u", cpus_in_order(&allowed, order));
    struct config config;
    size_t index;

    if (!find_name(arguments->operands[0], "experiment", experiment_names, NULL, &index, error) ||
        !config_parse(&config, &study.given, error) ||
        !setting_number(&study.given, FLAG_REPEAT, &study.sweep.repeat, error))
        return false;
    /* That anomaly is one of scale, so it gets every core. */
    if (experiments[index] == &sleepy_experiment && !study.given.text[FLAG_PCPUS])
        study.given.text[FLAG_PCPUS] = cores.text;

    bool ok = measure_prepare(&host, &study.given, SWEEP_CALIBRATION_NS, error) &&
              conduct(experiments[index], &study, error);

    host_close(&host);
    return ok;
}
