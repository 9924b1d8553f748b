/* Figures 5 and 6 of the VEE paper: four locks, as more and more identical VMs share the host. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const char *const workloads[] = {"messages", "build", "allocator", "orders"};
static const char *const locks[] = {"preemptable", "pv-ticket", "pv-preemptable"};

/* Over ticket, for each of the locks above. messages stands for hackbench, and build for kernbench.
 */
static const struct {
    const char *workload, *vms;
    double gains[COUNT_OF(locks)];
} published[] = {
    {"messages", "2", {3.89, 4.80, 4.97}},
    {"messages", "3", {9.63, 13.68, 15.35}},
    {"build", "2", {2.37, 2.47, 3.12}},
    {"build", "3", {7.3, 7.3, 7.3}},
};

static double gain(const struct study *study, const char *lock, const char *over,
                   const char *workload, const char *vms)
{
    return study_rate(study,
                      WITH([FLAG_LOCK] = lock, [FLAG_WORKLOAD] = workload, [FLAG_VMS] = vms)) /
           study_rate(study,
                      WITH([FLAG_LOCK] = over, [FLAG_WORKLOAD] = workload, [FLAG_VMS] = vms));
}

/* As in the paper, the plain average over all cases. */
static double mean_gain(const struct study *study, const char *lock, const char *over)
{
    double sum = 0, count = 0;

    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        for (int vms = 1; vms <= 5; vms++) {
            sum += gain(study, lock, over, workloads[i], word("%d", vms).text);
            count++;
        }
    }
    return sum / count;
}

static void conduct(struct study *study)
{
    study_add(study,
              WITH([FLAG_LOCK] = "ticket,preemptable,pv-ticket,pv-preemptable",
                   [FLAG_WORKLOAD] = "messages,build,allocator,orders", [FLAG_VMS] = "1,2,3,4,5"));
    if (!study_run(study))
        return;
    study_print_runs(study, "ticket");
    fprintf(study->out,
            "The paper's VMs had 8 vCPUs and these have %u. Smaller VMs have fewer waiters to "
            "preempt.\n\n",
            (unsigned)study_pcpus(study));
    for (size_t i = 0; i < COUNT_OF(locks); i++) {
        double mean = mean_gain(study, locks[i], "ticket");

        study_claim(study, word("mean: %s is over 5%% faster than ticket", locks[i]).text, "faster",
                    mean, word("%sx", rounded(mean).text).text, mean > 1.05);
    }

    double overhead = 100 * (1 - gain(study, "preemptable", "ticket", "messages", "1"));

    study_claim(study, "messages, 1 VM: preemptable's overhead is under", "6%", overhead,
                word("%.1f%%", overhead).text, overhead < 6);
    for (size_t row = 0; row < COUNT_OF(published); row++)
        for (size_t i = 0; i < COUNT_OF(locks); i++)
            study_claim_gain(
                study,
                word("%s, %s VMs: %s over ticket", published[row].workload, published[row].vms,
                     locks[i])
                    .text,
                published[row].gains[i],
                gain(study, locks[i], "ticket", published[row].workload, published[row].vms));
    study_claim_gain(study, "mean: preemptable over ticket", 5.32,
                     mean_gain(study, "preemptable", "ticket"));
    study_claim_gain(study, "mean: pv-preemptable over ticket", 7.91,
                     mean_gain(study, "pv-preemptable", "ticket"));
    study_claim_gain(study, "mean: pv-preemptable over pv-ticket", 1.08,
                     mean_gain(study, "pv-preemptable", "pv-ticket"));
}

const struct experiment consolidation_experiment = {
    "consolidation", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, figures 5 and 6",
    "180ms", conduct};
