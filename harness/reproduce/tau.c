/* Section 4.2 of the VEE paper: tau moves the lock from a plain spinlock to a ticket lock. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const char *const taus[] = {"0", "500ns", "2us", "8us", "32us", "128us", "512us", "inf"};

static const struct group *at(const struct study *study, const char *tau, const char *ratio)
{
    return study_group(study,
                       WITH([FLAG_LOCK] = "preemptable", [FLAG_TAU] = tau, [FLAG_RATIO] = ratio));
}

static double out_of_order_percent(const struct group *group)
{
    return 100 * group_median(group, METRIC_OUT_OF_ORDER);
}

static void print_fairness(const struct study *study)
{
    static const char *const headings[] = {"tau", "out of order at ratio 1", "at ratio 2"};
    struct table table = {0};

    for (size_t i = 0; i < COUNT_OF(headings); i++)
        table_column(&table, headings[i], true);
    for (size_t i = 0; i < COUNT_OF(taus); i++) {
        table_cell(&table, taus[i]);
        table_cell(&table,
                   word("%s%%", rounded(out_of_order_percent(at(study, taus[i], "1"))).text).text);
        table_cell(&table,
                   word("%s%%", rounded(out_of_order_percent(at(study, taus[i], "2"))).text).text);
    }
    table_print(&table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

static void claim_alike(struct study *study, const char *tau, const char *lock)
{
    double ratio = group_median(at(study, tau, "2"), METRIC_OPS_PER_S) /
                   study_rate(study, WITH([FLAG_LOCK] = lock));

    study_claim(study, word("ratio 2: tau %s is within a factor of 2 of %s", tau, lock).text,
                "the same", ratio, word("%sx", rounded(ratio).text).text, ratio > 0.5 && ratio < 2);
}

static void conduct(struct study *study)
{
    for (size_t i = 0; i < COUNT_OF(taus); i++)
        study_add(study,
                  WITH([FLAG_LOCK] = "preemptable", [FLAG_TAU] = taus[i], [FLAG_RATIO] = "1,2"));
    study_add(study, WITH([FLAG_LOCK] = "tas,ticket", [FLAG_RATIO] = "1,2"));
    if (!study_run(study))
        return;
    study_print_runs(study, "ticket");
    print_fairness(study);

    double strict = out_of_order_percent(at(study, "inf", "2")),
           calm = out_of_order_percent(at(study, "2us", "1"));

    claim_alike(study, "0", "tas");
    claim_alike(study, "inf", "ticket");
    study_claim(study, "ratio 2: tau inf passes no waiter", "0%", strict,
                word("%s%%", rounded(strict).text).text, strict <= 0);
    study_claim(study, "ratio 1: tau 2us has under 1% out of order", "order is kept", calm,
                word("%s%%", rounded(calm).text).text, calm < 1);
    study_claim_gain(study, "ratio 2: tau 2us over ticket", 5.32,
                     group_median(at(study, "2us", "2"), METRIC_OPS_PER_S) /
                         study_rate(study, WITH([FLAG_LOCK] = "ticket")));
}

const struct experiment tau_experiment = {
    "tau", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, section 4.2", "500ms",
    conduct};
