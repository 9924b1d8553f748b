/* What a wait for IPIs costs under overcommit, and what Linux's two remedies and PLE do for it. */
#include "harness/reproduce/study.h"

enum remedies { NEITHER, YIELD, DEFER, BOTH, REMEDY_SETS };
enum { HIGHEST_RATIO = 4 };

static const char *const remedy_names[REMEDY_SETS] = {"none", "ipi-yield", "defer-flush", "both"};

/* One VM, so that the vCPU that a sender waits for may be behind it on its own pCPU. */
static struct config config_of(const struct study *study, uint64_t ratio, enum choice ple,
                               enum remedies remedies)
{
    struct config config = study_config(study, &lock_pv_qspinlock, &workload_shootdown, 1);

    config.vcpus = ratio * config.pcpus;
    config.ple = ple;
    config.tune[LOCK_TUNABLES + SHOOTDOWN_YIELD].amount = (remedies & YIELD) != 0;
    config.tune[LOCK_TUNABLES + SHOOTDOWN_DEFER].amount = (remedies & DEFER) != 0;
    return config;
}

static void add_row(struct table *table, const struct study *study, uint64_t ratio, enum choice ple,
                    enum remedies remedies)
{
    const struct group *group = study_cell(study, config_of(study, ratio, ple, remedies))->group;

    table_cells(table, short_text("%u", (unsigned)ratio).text, flags[FLAG_PLE].choices[ple],
                remedy_names[remedies], NULL);
    table_cell(table, rounded_amount(group_median(group, METRIC_OPS_PER_S)).text);
    table_cell(table, rounded_time(group_median(group, METRIC_SHOOTDOWN_P50)).text);
    table_cell(table, rounded_time(group_median(group, METRIC_SHOOTDOWN_P99)).text);
    table_cell(table, rounded(group_median(group, PER_OP(COUNTER_IPIS_SENT))).text);
    table_cell(table, rounded(group_median(group, PER_OP(COUNTER_PAUSE_EXITS))).text);
    table_cell(table, rounded(group_median(group, PER_OP(COUNTER_YIELDS))).text);
}

static void claim_less(struct study *study, struct config config, enum metric metric,
                       const char *text)
{
    struct config plain = config_of(study, HIGHEST_RATIO, CHOICE_OFF, NEITHER);
    struct claim claim = between(0, 0.9, OURS, NO_ESTIMATE);

    if (config.ple == CHOICE_ON && !study_has_ple(study))
        claim.obstacle = "it has no PLE";
    else
        claim.here = study_ratio(study, config, plain, metric);
    claim.is_of_counts = metric == PER_OP(COUNTER_IPIS_SENT);
    study_claim(study, claim, "%s by over 10%%", text);
}

static void claim_some(struct study *study, struct config config, enum metric metric,
                       const char *text)
{
    struct claim claim = at_least(0.1, OURS, NO_ESTIMATE);

    if (config.ple == CHOICE_ON && !study_has_ple(study))
        claim.obstacle = "it has no PLE";
    else
        claim.here = study_estimate(study, config, metric);
    if (!claim.obstacle && metric == PER_OP(COUNTER_PAUSE_EXITS) && isnan(claim.here.value))
        claim.obstacle = "PLE exits were not traced; see probe";
    claim.unit = UNIT_NONE;
    claim.is_of_counts = true;
    study_claim(study, claim, "%s, over 0.1 a shootdown", text);
}

static void judge(struct study *study)
{
    struct config yielding = config_of(study, HIGHEST_RATIO, CHOICE_OFF, YIELD);
    struct config deferring = config_of(study, HIGHEST_RATIO, CHOICE_OFF, DEFER);
    struct config with_ple = config_of(study, HIGHEST_RATIO, CHOICE_ON, NEITHER);

    claim_less(study, config_of(study, 1, CHOICE_OFF, NEITHER), METRIC_SHOOTDOWN_P50,
               "going from ratio 4 to 1 shortens a shootdown");
    claim_some(study, yielding, PER_OP(COUNTER_YIELDS), "ratio 4: ipi-yield yields");
    claim_less(study, yielding, METRIC_SHOOTDOWN_P50, "ratio 4: ipi-yield shortens it");
    claim_less(study, deferring, PER_OP(COUNTER_IPIS_SENT), "ratio 4: defer-flush cuts the IPIs");
    claim_less(study, deferring, METRIC_SHOOTDOWN_P50, "ratio 4: defer-flush shortens it");
    claim_some(study, with_ple, PER_OP(COUNTER_PAUSE_EXITS), "ratio 4: senders take PLE exits");
    claim_less(study, with_ple, METRIC_SHOOTDOWN_P50, "ratio 4: PLE shortens it");
}

static void conduct(struct study *study)
{
    enum choice first_ple = study_has_ple(study) ? CHOICE_ON : CHOICE_OFF;

    for (uint64_t ratio = 1; ratio <= HIGHEST_RATIO; ratio *= 2)
        for (enum choice ple = first_ple; ple <= CHOICE_OFF; ple++)
            for (enum remedies remedies = 0; remedies < REMEDY_SETS; remedies++)
                study_add(study, config_of(study, ratio, ple, remedies));
    if (!study_run(study, &lock_pv_qspinlock))
        return;

    struct table table =
        table_with(">ratio|PLE|remedies|>a second|>p50|>p99|>IPIs|>PLE exits|>yields");

    for (uint64_t ratio = 1; ratio <= HIGHEST_RATIO; ratio *= 2)
        for (enum choice ple = first_ple; ple <= CHOICE_OFF; ple++)
            for (enum remedies remedies = 0; remedies < REMEDY_SETS; remedies++)
                add_row(&table, study, ratio, ple, remedies);
    study_print_table(study, "Shootdowns: their rate and latency, and the counts for each", &table);
    judge(study);
}

const struct experiment ipi_experiment = {
    .name = "ipi",
    .source = "TLB shootdowns under overcommit, with the two remedies of Linux's KVM guest",
    .duration_ns = 300 * MS_NS,
    .conduct = conduct};
