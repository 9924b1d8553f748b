/* Figures 5 and 6 of the VEE paper: four locks, as more and more identical VMs share the host. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

enum { MOST_VMS = 5, RIVALS = 3 };

static const struct workload *const workloads[] = {&workload_messages, &workload_build,
                                                   &workload_allocator, &workload_orders};
static const struct lock_type *const rivals[RIVALS] = {&lock_preemptable, &lock_pv_ticket,
                                                       &lock_pv_preemptable};

/* Each rival over ticket. messages stands for hackbench, and build for kernbench. */
static const struct {
    const struct workload *workload;
    unsigned vms;
    double gains[RIVALS];
} published[] = {
    {&workload_messages, 2, {3.89, 4.80, 4.97}},
    {&workload_messages, 3, {9.63, 13.68, 15.35}},
    {&workload_build, 2, {2.37, 2.47, 3.12}},
    {&workload_build, 3, {7.3, 7.3, 7.3}},
};

static struct config config_of(const struct study *study, const struct lock_type *lock,
                               const struct workload *workload, unsigned vms)
{
    struct config config = study_config(study, lock, 1);

    config.workload = workload;
    config.vms = vms;
    return config;
}

static double gain(const struct study *study, const struct lock_type *lock,
                   const struct lock_type *over, const struct workload *workload, unsigned vms)
{
    return study_gain(study, config_of(study, lock, workload, vms),
                      config_of(study, over, workload, vms));
}

/* As in the paper, the plain average over all cases. */
static double mean_gain(const struct study *study, const struct lock_type *lock,
                        const struct lock_type *over)
{
    size_t cases = COUNT_OF(workloads) * MOST_VMS;
    double sum = 0;

    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        for (unsigned vms = 1; vms <= MOST_VMS; vms++)
            sum += gain(study, lock, over, workloads[i], vms);
    return sum / (double)cases;
}

static void add_lock(struct study *study, const struct lock_type *lock)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++)
        for (unsigned vms = 1; vms <= MOST_VMS; vms++)
            study_add(study, config_of(study, lock, workloads[i], vms));
}

static void claim_cell(struct study *study, size_t row, size_t rival)
{
    const struct workload *workload = published[row].workload;
    unsigned vms = published[row].vms;
    struct word claim =
        word("%s, %u VMs: %s over ticket", workload->name, vms, rivals[rival]->name);

    study_claim_gain(study, claim.text, published[row].gains[rival],
                     gain(study, rivals[rival], &lock_ticket, workload, vms));
}

static void claim_mean(struct study *study, const struct lock_type *lock,
                       const struct lock_type *over, double figure)
{
    study_claim_gain(study, word("mean: %s over %s", lock->name, over->name).text, figure,
                     mean_gain(study, lock, over));
}

static void conduct(struct study *study)
{
    add_lock(study, &lock_ticket);
    for (size_t i = 0; i < RIVALS; i++)
        add_lock(study, rivals[i]);
    if (!study_run(study))
        return;
    study_print_runs(study, &lock_ticket);
    fprintf(study->out,
            "The paper's VMs had 8 vCPUs and these have %u. Smaller VMs have fewer waiters to "
            "preempt.\n\n",
            (unsigned)study->base.pcpus);
    for (size_t i = 0; i < RIVALS; i++) {
        double mean = mean_gain(study, rivals[i], &lock_ticket);

        study_claim(study, word("mean: %s is over 5%% faster than ticket", rivals[i]->name).text,
                    "faster", mean, word("%sx", rounded(mean).text).text, mean > 1.05);
    }

    double overhead =
        100 * (1 - gain(study, &lock_preemptable, &lock_ticket, &workload_messages, 1));

    study_claim(study, "messages, 1 VM: preemptable's overhead is under", "6%", overhead,
                word("%.1f%%", overhead).text, overhead < 6);
    for (size_t row = 0; row < COUNT_OF(published); row++)
        for (size_t i = 0; i < RIVALS; i++)
            claim_cell(study, row, i);
    claim_mean(study, &lock_preemptable, &lock_ticket, 5.32);
    claim_mean(study, &lock_pv_preemptable, &lock_ticket, 7.91);
    claim_mean(study, &lock_pv_preemptable, &lock_pv_ticket, 1.08);
}

const struct experiment consolidation_experiment = {
    "consolidation", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, figures 5 and 6",
    180 * MS_NS, conduct};
