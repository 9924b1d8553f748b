/* Table 1 and figure 2 of the VEE paper: how many stalls are waiter preemption, and their end. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const struct row {
    const struct workload *workload;
    unsigned vms;
    const char *original;
    double share;
} table_1[] = {{&workload_messages, 1, "hackbench", 0.415},
               {&workload_messages, 2, "hackbench", 0.885},
               {&workload_allocator, 1, "ebizzy", 0.565},
               {&workload_allocator, 2, "ebizzy", 0.964}};

/* A share of stalls within this of the published one agrees with it. */
#define LEEWAY 0.15

static struct config with_stalls(const struct study *study, const struct lock_type *lock,
                                 const struct workload *workload, uint64_t vms)
{
    struct config config = study_config(study, lock, workload, vms);

    config.stalls = true;
    return config;
}

static struct config in_row(const struct study *study, const struct row *row)
{
    return with_stalls(study, &lock_ticket, row->workload, row->vms);
}

static struct claim share_between(double least, double most, const char *published,
                                  struct estimate share)
{
    struct claim claim = between(least, most, published, share);

    claim.unit = UNIT_SHARE;
    return claim;
}

static struct estimate waiter_share(const double counts[CAUSES])
{
    return estimate_share(counts[CAUSE_WAITER], counts[CAUSE_HOLDER] + counts[CAUSE_WAITER]);
}

static void judge_table_1(struct study *study)
{
    struct table table = table_with("workload|>VMs|>acquisitions|>holder|>waiter|>wakeup|>other|"
                                    ">waiter share|>by the paper's method|>published");

    for (const struct row *row = table_1; row < table_1 + COUNT_OF(table_1); row++) {
        const struct combination *cell = study_cell(study, in_row(study, row));
        struct estimate share = waiter_share(cell->stalls.by_cause);
        struct short_text published = rounded_share(row->share);

        table_cell(&table, short_text("%s (for %s)", row->workload->name, row->original).text);
        table_cell(&table, short_text("%u", row->vms).text);
        table_cell(&table, rounded_amount(cell->acquisitions).text);
        for (enum cause cause = 0; cause < CAUSES; cause++)
            table_cell(&table, rounded_amount(cell->stalls.by_cause[cause]).text);
        table_cell(&table, rounded_share(share.value).text);
        table_cell(&table, rounded_share(waiter_share(cell->stalls.by_paper).value).text);
        table_cell(&table, published.text);
        study_claim(study,
                    share_between(row->share - LEEWAY, row->share + LEEWAY, published.text, share),
                    "%s, %s: the waiters' share of preemptions, within 15 points",
                    row->workload->name, counted(row->vms, "VM").text);
    }
    study_print_table(study, "Table 1: the stalls of a ticket lock, over all repeats", &table);
}

/* The paper bounds a returning waiter's delay by its VM's vCPUs, unless the holder is preempted. */
static void judge_figure_2(struct study *study, struct config config)
{
    const uint64_t *returns = study_cell(study, config)->stalls.returns;
    struct table table = table_with(">acquisitions that pass|>waiters served by then");
    struct claim claim = share_between(0.9, 1, "all", NO_ESTIMATE);
    double total = 0;
    double so_far = 0;

    for (size_t i = 0; i < RECENT_TURNS; i++)
        total += (double)returns[i];
    for (size_t i = 0; i < RECENT_TURNS && so_far < total; i++) {
        so_far += (double)returns[i];
        if (i <= config.vcpus)
            claim.here = estimate_share(so_far, total);
        table_cell(&table, short_text("%zu%s", i, i + 1 == RECENT_TURNS ? " or more" : "").text);
        table_cell(&table, rounded_share(so_far / total).text);
    }
    if (config.vcpus + 1 >= RECENT_TURNS)
        claim.obstacle = "too few turns are recorded for so wide a VM; use --pcpus 8";
    study_print_table(study, "Figure 2: from a preempted waiter's return to its turn, with 2 VMs",
                      &table);
    study_claim(study, claim, "over 90%% of returning waiters get in within %u turns, a VM's vCPUs",
                (unsigned)config.vcpus);
}

static void conduct(struct study *study)
{
    bool covers_table_1 = !study->has_papers_constants; /* the ticket lock has no constants */
    struct config figure_2 = with_stalls(study, &lock_preemptable, &workload_counter, 2);

    for (size_t i = 0; covers_table_1 && i < COUNT_OF(table_1); i++)
        study_add(study, in_row(study, &table_1[i]));
    study_add(study, figure_2);
    if (!study_run(study, &lock_ticket))
        return;
    if (covers_table_1)
        judge_table_1(study);
    judge_figure_2(study, figure_2);
}

const struct experiment lwp_experiment = {
    .name = "lwp",
    .source = "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, table 1 and figure 2",
    .duration_ns = SECOND_NS,
    .spin_count = VEE_SPIN_COUNT,
    .tau_count = VEE_TAU_COUNT,
    .conduct = conduct};
