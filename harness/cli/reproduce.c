/* The reproduce command: it picks an experiment, and prints its claims. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/host/cpus.h"
#include "harness/reproduce/study.h"

#include <string.h>

static const char *experiment_names(const void *context, size_t index)
{
    (void)context;
    return experiments[index] ? experiments[index]->name : NULL;
}

static bool conduct(const struct experiment *experiment, struct study *study, struct error *error)
{
    print_heading(FORMAT_TABLE, stdout, experiment->source);
    putchar('\n');
    study->sweep.interrupt_fd = interrupt_catch();
    if (!study_conduct(study, experiment)) {
        *error = study->error;
        return false;
    }
    puts("The papers ran whole operating systems. A bare-metal loop does little but lock, so it\n"
         "exaggerates what they would show, and its workloads only model their benchmarks.\n");
    printf("Claims: %zu hold, %zu fail, %zu cannot be judged on this host.\n",
           study->findings[FINDING_HOLDS], study->findings[FINDING_FAILS],
           study->findings[FINDING_OPEN]);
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

    base->stalls = false;
    base->warmup_ns = 50 * MS_NS;
    if (!given->text[FLAG_DURATION])
        base->duration_ns = experiment->duration_ns;
    /* That anomaly is one of scale, so it gets every core. */
    if (experiment == &sleepy_experiment && !given->text[FLAG_PCPUS] && !base->emulate) {
        base->pcpus = cpus_in_order(&allowed, order);
        base->cpus = cpus_first(allowed, base->pcpus);
    }
}

static bool parse_extra_locks(struct study *study, const char *list, struct error *error)
{
    AUTO_FREE char *names = list ? copy_text(list) : NULL;
    size_t index;

    for (char *rest = names; rest;) {
        const char *name = strsep(&rest, ",");

        if (!check_lock_is_built(name, error) ||
            !find_name(name, "lock", lock_names, NULL, &index, error))
            return FAIL_IN(error, "--lock");
        *APPEND(study->extra_locks, study->extra_lock_count) = lock_at(index);
    }
    return true;
}

static void free_study(struct study *study)
{
    free(study->extra_locks);
}

bool reproduce_main(const struct arguments *arguments, struct error *error)
{
    const struct settings *given = &arguments->settings;
    struct settings with_stalls = *given; /* so that it may have a --stall-threshold */
    AUTO_HOST struct host host = NO_HOST;
    __attribute__((cleanup(free_study))) struct study study = {
        .host = &host, .out = stdout, .sweep.output = given->text[FLAG_OUTPUT]};
    size_t index;

    if (!find_name(arguments->operands[0], "experiment", experiment_names, NULL, &index, error))
        return false;
    with_stalls.text[FLAG_STALLS] = "";
    if (!config_parse(&study.base, &with_stalls, error))
        return false;
    if (!setting_number(given, FLAG_REPEAT, &study.sweep.repeat, error))
        return false;
    if (!parse_extra_locks(&study, given->text[FLAG_EXTRA_LOCKS], error))
        return false;
    complete(&study.base, experiments[index], given);

    struct host_needs needs = needs_of(&study.base);

    if (needs_emulator(&study.base))
        return emulate_command(arguments, &study.base, &needs, stderr, error);
    if (!measure_prepare(&host, &needs, SWEEP_CALIBRATION_NS, error))
        return false;
    return conduct(experiments[index], &study, error);
}
