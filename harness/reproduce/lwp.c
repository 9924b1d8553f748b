/* Table 1 and figure 2 of the VEE paper: how many stalls are waiter preemption, and their end. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

enum { FEWEST_STALLS = 10 };

static const struct row {
    const struct workload *workload;
    unsigned vms;
    const char *original;
    double percent;
} table_1[] = {{&workload_messages, 1, "hackbench", 41.5},
               {&workload_messages, 2, "hackbench", 88.5},
               {&workload_allocator, 1, "ebizzy", 56.5},
               {&workload_allocator, 2, "ebizzy", 96.4}};

static struct config at_ratio_2(const struct study *study, const struct lock_type *lock)
{
    struct config config = study_config(study, lock, 2);

    config.stalls = true;
    return config;
}

static struct config in_row(const struct study *study, const struct row *row)
{
    struct config config = study_config(study, &lock_ticket, 1);

    config.stalls = true;
    config.workload = row->workload;
    config.vms = row->vms;
    return config;
}

static double percent_of(double part, double whole)
{
    return whole >= FEWEST_STALLS ? 100 * part / whole : NAN;
}

static struct word percent_word(double percent)
{
    return isnan(percent) ? word("n/a") : word("%.1f%%", percent);
}

static double waiter_percent(const double counts[CAUSES])
{
    return percent_of(counts[CAUSE_WAITER], counts[CAUSE_HOLDER] + counts[CAUSE_WAITER]);
}

static void judge_table_1(struct study *study)
{
    struct table table = table_with("workload|>VMs|>acquisitions|>holder|>waiter|>wakeup|>other|"
                                    ">waiter share|>by the paper's method|>published");

    for (const struct row *row = table_1; row < table_1 + COUNT_OF(table_1); row++) {
        const struct combination *cell = study_cell(study, in_row(study, row));
        double share = waiter_percent(cell->stalls.by_cause);
        int least = row->vms == 1 ? 25 : 75;
        struct word claim = word("%s, %u VM(s): waiters are over %d%% of preemptions",
                                 row->workload->name, row->vms, least);

        table_cell(&table, word("%s (for %s)", row->workload->name, row->original).text);
        table_cell(&table, word("%u", row->vms).text);
        table_cell(&table, rounded_amount(cell->acquisitions).text);
        for (enum cause cause = 0; cause < CAUSES; cause++)
            table_cell(&table, rounded_amount(cell->stalls.by_cause[cause]).text);
        table_cell(&table, percent_word(share).text);
        table_cell(&table, percent_word(waiter_percent(cell->stalls.by_paper)).text);
        table_cell(&table, percent_word(row->percent).text);
        study_claim(study, claim.text, percent_word(row->percent).text, share,
                    percent_word(share).text, share > least);
    }
    print_heading(FORMAT_TABLE, study->out,
                  "Table 1: the stalls of a ticket lock, over all repeats");
    table_print(&table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

/* The paper's bound is the number of preempted waiters: at most the vCPUs that cannot run. */
static void judge_figure_2(struct study *study)
{
    const uint64_t *returns =
        study_cell(study, at_ratio_2(study, &lock_preemptable))->stalls.returns;
    uint64_t bound = study->base.pcpus;
    double total = 0;
    double so_far = 0;
    double within_bound = NAN;
    struct table table = table_with(">acquisitions that pass|>waiters served by then");

    for (size_t i = 0; i < RECENT_TURNS; i++)
        total += (double)returns[i];
    for (size_t i = 0; i < RECENT_TURNS && so_far < total; i++) {
        so_far += (double)returns[i];
        if (i <= bound && bound + 1 < RECENT_TURNS)
            within_bound = percent_of(so_far, total);
        table_cell(&table, word("%zu%s", i, i + 1 == RECENT_TURNS ? " or more" : "").text);
        table_cell(&table, percent_word(percent_of(so_far, total)).text);
    }
    print_heading(FORMAT_TABLE, study->out,
                  "Figure 2: from a preempted waiter's return to its turn; preemptable at ratio 2");
    table_print(&table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
    study_claim(study,
                word("over 90%% of returning waiters get in within %u turns", (unsigned)bound).text,
                "all", within_bound, percent_word(within_bound).text, within_bound > 90);
}

static void judge_lock(struct study *study, const struct lock_type *lock, enum cause cause,
                       double low, double high)
{
    const double *counts = study_cell(study, at_ratio_2(study, lock))->stalls.by_cause;
    double share = percent_of(counts[cause], counts[CAUSE_HOLDER] + counts[CAUSE_WAITER] +
                                                 counts[CAUSE_WAKEUP] + counts[CAUSE_OTHER]);

    study_claim(study,
                word("%s at ratio 2: %s is %s %.0f%% of stalls", lock->name, cause_names[cause],
                     low > 0 ? "over" : "under", low > 0 ? low : high)
                    .text,
                "(ours)", share, percent_word(share).text, share >= low && share <= high);
}

static void conduct(struct study *study)
{
    static const struct lock_type *const locks[] = {&lock_ticket, &lock_tas, &lock_pv_ticket,
                                                    &lock_preemptable};

    for (size_t i = 0; i < COUNT_OF(table_1); i++)
        study_add(study, in_row(study, &table_1[i]));
    for (size_t i = 0; i < COUNT_OF(locks); i++)
        study_add(study, at_ratio_2(study, locks[i]));
    if (!study_run(study))
        return;
    study_print_runs(study, &lock_ticket);
    judge_table_1(study);
    judge_figure_2(study);
    judge_lock(study, &lock_ticket, CAUSE_WAITER, 85, 100);
    judge_lock(study, &lock_tas, CAUSE_WAITER, 0, 1);
    judge_lock(study, &lock_pv_ticket, CAUSE_WAKEUP, 50, 100);
}

const struct experiment lwp_experiment = {
    "lwp", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, table 1 and figure 2",
    SECOND_NS, conduct};
