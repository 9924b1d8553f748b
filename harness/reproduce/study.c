/* Runs an experiment's configurations, looks their results up, and judges its claims. */
#include "harness/reproduce/study.h"

#include "harness/base/memory.h"
#include "harness/report/report.h"

#include <stdarg.h>
#include <string.h>

const struct experiment *const experiments[] = {&consolidation_experiment,
                                                &tau_experiment,
                                                &pv_ticket_experiment,
                                                &sleepy_experiment,
                                                &lwp_experiment,
                                                &ipi_experiment,
                                                NULL};

static void conduct_once(struct study *study, const struct experiment *experiment)
{
    struct short_text tau = short_text(" --tau %s", spins_text(study->base.tau).text);
    AUTO_FREE char *heading =
        formatted("Claims, with %s constants: --spin %s%s",
                  study->has_papers_constants ? "the paper's" : "our",
                  spins_text(study->base.spin).text, experiment->tau_count ? tau.text : "");

    experiment->conduct(study);
    study_next_stage(study);
    if (study->claims.column_count)
        study_print_table(study, heading, &study->claims);
}

bool study_conduct(struct study *study, const struct experiment *experiment)
{
    conduct_once(study, experiment);
    if (study->has_failed || !experiment->spin_count)
        return !study->has_failed;
    study->has_papers_constants = true;
    study->base.spin = (struct spins){SPINS_COUNT, experiment->spin_count};
    if (experiment->tau_count)
        study->base.tau = (struct spins){SPINS_COUNT, experiment->tau_count};
    conduct_once(study, experiment);
    return !study->has_failed;
}

struct config study_config(const struct study *study, const struct lock_type *lock,
                           const struct workload *workload, uint64_t vms)
{
    struct config config = study->base;

    config_set_job(&config, lock, workload);
    config.vms = vms;
    config.vcpus = config.pcpus;
    return config;
}

void study_add(struct study *study, struct config config)
{
    *APPEND(study->sweep.combinations, study->sweep.count) = (struct combination){.config = config};
}

/* Each runs wherever the baseline does, with its own default tunables. */
static void add_extra_locks(struct study *study, const struct lock_type *baseline)
{
    size_t count = study->sweep.count;

    for (size_t i = 0; i < count; i++) {
        struct config config = study->sweep.combinations[i].config;

        if (config.lock != baseline)
            continue;
        for (size_t lock = 0; lock < study->extra_lock_count; lock++) {
            config_set_lock(&config, study->extra_locks[lock]);
            study_add(study, config);
        }
    }
}

bool study_run(struct study *study, const struct lock_type *baseline)
{
    struct summary *summary = &study->sweep.summary;

    add_extra_locks(study, baseline);
    fflush(study->out);
    study->has_failed = !sweep_bind(&study->sweep, study->host, &study->error);
    if (!study->has_failed)
        study->has_failed = !sweep_run(&study->sweep, study->host, &study->error);
    study->broken_runs += study->sweep.failures + study->sweep.prevented;
    if (study->has_failed || !baseline)
        return !study->has_failed;
    summary_sort(summary, baseline->name);
    for (size_t i = 0; i < summary->platform_count; i++) {
        report_print_heading(summary, &summary->platforms[i], FORMAT_TABLE, study->out);
        report_print_table(summary, &summary->platforms[i], FORMAT_TABLE, study->out);
    }
    fputc('\n', study->out);
    return true;
}

void study_next_stage(struct study *study)
{
    struct sweep last = study->sweep;

    study->sweep = (struct sweep){
        .repeat = last.repeat, .output = last.output, .interrupt_fd = last.interrupt_fd};
    sweep_free(&last);
}

const struct combination *study_cell(const struct study *study, struct config config)
{
    struct error ignored;

    config_bind(&config, study->host, &ignored);

    AUTO_FREE char *wanted = config_command(&config);

    for (size_t i = 0; i < study->sweep.count; i++) {
        AUTO_FREE char *command = config_command(&study->sweep.combinations[i].config);

        if (!strcmp(command, wanted))
            return &study->sweep.combinations[i];
    }
    abort(); /* the experiment asks for a run that it never added */
}

struct estimate study_estimate(const struct study *study, struct config config, enum metric metric)
{
    return group_estimate(study_cell(study, config)->group, metric);
}

struct estimate study_ratio(const struct study *study, struct config config, struct config over,
                            enum metric metric)
{
    return estimate_ratio(study_estimate(study, config, metric),
                          study_estimate(study, over, metric));
}

struct estimate study_gain(const struct study *study, struct config config, struct config over)
{
    return study_ratio(study, config, over, METRIC_OPS_PER_S);
}

void study_print_table(struct study *study, const char *heading, struct table *table)
{
    print_heading(FORMAT_TABLE, study->out, heading);
    table_drop_unmeasured(table);
    table_print(table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

static struct short_text figure_text(struct claim claim)
{
    struct estimate here = claim.here;

    if (claim.unit == UNIT_SHARE)
        return estimate_text(
            (struct estimate){100 * here.value, 100 * here.low, 100 * here.high, NAN}, "%");
    return estimate_text(here, claim.unit == UNIT_TIMES ? "x" : "");
}

/* NULL if the claim can be judged. */
static const char *obstacle_to(const struct study *study, struct claim claim)
{
    struct estimate here = claim.here;
    bool holds = here.low >= claim.least && here.high <= claim.most;
    bool fails = here.high < claim.least || here.low > claim.most;

    if (claim.obstacle)
        return claim.obstacle;
    if (!claim.is_of_counts && study->host->emulator)
        return "an emulator's times mean nothing";
    if (!claim.is_of_counts && study->base.pcpus < 2)
        return "it needs 2 pCPUs";
    if (isnan(here.value))
        return "the runs gave no figure";
    if (isnan(here.low) || isnan(here.high))
        return "too few runs for an interval; raise --repeat";
    return holds || fails ? NULL : "the interval spans the bound; raise --repeat";
}

void study_claim(struct study *study, struct claim claim, const char *text, ...)
{
    const char *obstacle = obstacle_to(study, claim);
    bool holds = claim.here.low >= claim.least && claim.here.high <= claim.most;
    enum finding finding = holds ? FINDING_HOLDS : FINDING_FAILS;
    AUTO_FREE char *verdict = obstacle ? formatted("cannot be judged on this host: %s", obstacle)
                                       : formatted(holds ? "holds" : "fails");
    char statement[160];
    va_list arguments;

    va_start(arguments, text);
    vsnprintf(statement, sizeof statement, text, arguments);
    va_end(arguments);
    if (!study->claims.column_count)
        study->claims = table_with("claim|>published|>here (95% interval)|verdict");
    table_cells(&study->claims, statement, claim.published, figure_text(claim).text, verdict, NULL);
    study->findings[obstacle ? FINDING_OPEN : finding]++;
}
