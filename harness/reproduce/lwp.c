/* Table 1 and figure 2 of the VEE paper: how much stalling is waiter preemption, and how it ends.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"
#include "harness/stalls/stalls.h"

#define STALLS(...) WITH([FLAG_STALLS] = "", __VA_ARGS__)

enum { FEWEST_STALLS = 10, MAX_CONFIGURATIONS = 16 };

/* Summed over the repeats. The exact counts are NaN where perf is denied. */
struct tally {
    double counts[CAUSES], paper[CAUSES], acquisitions, returns[RECENT_TURNS];
};

static const struct {
    const char *workload, *vms, *original;
    double percent;
} table_1[] = {{"messages", "1", "hackbench", 41.5},
               {"messages", "2", "hackbench", 88.5},
               {"allocator", "1", "ebizzy", 56.5},
               {"allocator", "2", "ebizzy", 96.4}};

static void add_to_tally(void *tallies, size_t combination, const json_t *record)
{
    struct tally *tally = (struct tally *)tallies + combination;

    for (enum cause cause = 0; cause < CAUSES; cause++) {
        tally->counts[cause] += number_at(json_at(record, "stalls"), cause_names[cause]);
        tally->paper[cause] += number_at(json_at(record, "stalls.paper"), cause_names[cause]);
    }
    tally->acquisitions += number_at(record, "result.acquisitions");
    for (size_t i = 0; i < RECENT_TURNS; i++)
        tally->returns[i] +=
            json_number_value(json_array_get(json_at(record, "stalls.turns_after_return"), i));
}

static const struct tally *tally_of(const struct study *study, struct settings settings)
{
    return (const struct tally *)study->sweep.context + study_index(study, settings);
}

static double percent_of(double part, double whole)
{
    return whole >= FEWEST_STALLS ? 100 * part / whole : NAN;
}

static struct word percent_word(double percent)
{
    return isnan(percent) ? word("n/a") : word("%.1f%%", percent);
}

static void judge_table_1(struct study *study)
{
    static const char *const headings[] = {
        "workload", "VMs",          "acquisitions",          "holder",   "waiter", "wakeup",
        "other",    "waiter share", "by the paper's method", "published"};
    struct table table = {0};

    for (size_t i = 0; i < COUNT_OF(headings); i++)
        table_column(&table, headings[i], i > 0);
    for (size_t row = 0; row < COUNT_OF(table_1); row++) {
        const struct tally *tally = tally_of(
            study, STALLS([FLAG_WORKLOAD] = table_1[row].workload, [FLAG_VMS] = table_1[row].vms));
        double share = percent_of(tally->counts[CAUSE_WAITER],
                                  tally->counts[CAUSE_HOLDER] + tally->counts[CAUSE_WAITER]);
        int least = table_1[row].vms[0] == '1' ? 25 : 75;

        table_cell(&table, word("%s (for %s)", table_1[row].workload, table_1[row].original).text);
        table_cell(&table, table_1[row].vms);
        table_cell(&table, rounded_amount(tally->acquisitions).text);
        for (enum cause cause = 0; cause < CAUSES; cause++)
            table_cell(&table, rounded_amount(tally->counts[cause]).text);
        table_cell(&table, percent_word(share).text);
        table_cell(&table,
                   percent_word(percent_of(tally->paper[CAUSE_WAITER],
                                           tally->paper[CAUSE_HOLDER] + tally->paper[CAUSE_WAITER]))
                       .text);
        table_cell(&table, percent_word(table_1[row].percent).text);
        study_claim(study,
                    word("%s, %s VM(s): waiters are over %d%% of preemptions",
                         table_1[row].workload, table_1[row].vms, least)
                        .text,
                    percent_word(table_1[row].percent).text, share, percent_word(share).text,
                    share > least);
    }
    print_heading(FORMAT_TABLE, study->out,
                  "Table 1: the stalls of a ticket lock, over all repeats");
    table_print(&table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

/* The paper's bound is the number of preempted waiters, which is at most the vCPUs that cannot run.
 */
static void judge_figure_2(struct study *study)
{
    const struct tally *tally =
        tally_of(study, STALLS([FLAG_LOCK] = "preemptable", [FLAG_RATIO] = "2"));
    uint64_t bound = study_pcpus(study);
    double total = 0, so_far = 0, within_bound = NAN;
    struct table table = {0};

    for (size_t i = 0; i < RECENT_TURNS; i++)
        total += tally->returns[i];
    table_column(&table, "acquisitions that pass", true);
    table_column(&table, "waiters served by then", true);
    for (size_t i = 0; i < RECENT_TURNS && so_far < total; i++) {
        so_far += tally->returns[i];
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

static void judge_lock(struct study *study, const char *lock, enum cause cause, double low,
                       double high)
{
    const double *counts = tally_of(study, STALLS([FLAG_LOCK] = lock, [FLAG_RATIO] = "2"))->counts;
    double share = percent_of(counts[cause], counts[CAUSE_HOLDER] + counts[CAUSE_WAITER] +
                                                 counts[CAUSE_WAKEUP] + counts[CAUSE_OTHER]);

    study_claim(study,
                word("%s at ratio 2: %s is %s %.0f%% of stalls", lock, cause_names[cause],
                     low > 0 ? "over" : "under", low > 0 ? low : high)
                    .text,
                "(ours)", share, percent_word(share).text, share >= low && share <= high);
}

static void conduct(struct study *study)
{
    struct tally tallies[MAX_CONFIGURATIONS] = {0};

    study_add(study, STALLS([FLAG_WORKLOAD] = "messages,allocator", [FLAG_VMS] = "1,2"));
    study_add(study, STALLS([FLAG_LOCK] = "ticket,tas,pv-ticket,preemptable", [FLAG_RATIO] = "2"));
    study->sweep.on_record = add_to_tally;
    study->sweep.context = tallies;
    if (study_run(study)) {
        study_print_runs(study, "ticket");
        judge_table_1(study);
        judge_figure_2(study);
        judge_lock(study, "ticket", CAUSE_WAITER, 85, 100);
        judge_lock(study, "tas", CAUSE_WAITER, 0, 1);
        judge_lock(study, "pv-ticket", CAUSE_WAKEUP, 50, 100);
    }
    study->sweep.context = NULL;
}

const struct experiment lwp_experiment = {
    "lwp", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, table 1 and figure 2", "1s",
    conduct};
