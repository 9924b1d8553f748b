/* Section 4.2 of the VEE paper: tau moves the lock from a plain spinlock to a ticket lock. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const struct spins taus[] = {{SPINS_TIME, 0},      {SPINS_TIME, 500},   {SPINS_TIME, 2000},
                                    {SPINS_TIME, 8000},   {SPINS_TIME, 32000}, {SPINS_TIME, 128000},
                                    {SPINS_TIME, 512000}, {SPINS_FOREVER, 0}};

static struct config with_tau(const struct study *study, struct spins tau, uint64_t vms)
{
    struct config config = study_config(study, &lock_preemptable, &workload_counter, vms);

    config.tau = tau;
    return config;
}

static struct config plain(const struct study *study, const struct lock_type *lock, uint64_t vms)
{
    return study_config(study, lock, &workload_counter, vms);
}

static struct estimate out_of_order(const struct study *study, struct spins tau, uint64_t vms)
{
    return study_estimate(study, with_tau(study, tau, vms), METRIC_OUT_OF_ORDER);
}

static void claim_order(struct study *study, struct spins tau, uint64_t vms, double most)
{
    struct claim claim = between(0, most, "order is kept", out_of_order(study, tau, vms));

    claim.unit = UNIT_SHARE;
    study_claim(study, claim, "%s: tau %s has at most %g%% out of order", counted(vms, "VM").text,
                spins_text(tau).text, 100 * most);
}

static void claim_alike(struct study *study, struct spins tau, const struct lock_type *lock)
{
    struct estimate gain = study_gain(study, with_tau(study, tau, 2), plain(study, lock, 2));

    study_claim(study, between(0.8, 1.25, "the same", gain), "2 VMs: tau %s is within 25%% of %s",
                spins_text(tau).text, lock->name);
}

static void judge_range(struct study *study)
{
    struct table table = table_with(">tau|>1 VM|>2 VMs");
    struct spins forever = taus[COUNT_OF(taus) - 1];

    for (size_t i = 0; i < COUNT_OF(taus); i++) {
        table_cell(&table, spins_text(taus[i]).text);
        for (uint64_t vms = 1; vms <= 2; vms++)
            table_cell(&table, rounded_share(out_of_order(study, taus[i], vms).value).text);
    }
    study_print_table(study, "Acquisitions out of order", &table);
    claim_alike(study, taus[0], &lock_tas);
    claim_alike(study, forever, &lock_ticket);
    claim_order(study, forever, 2, 0);
}

static void conduct(struct study *study)
{
    bool covers_range = !study->has_papers_constants;
    struct spins chosen = study->base.tau;

    for (uint64_t vms = 1; vms <= 2; vms++) {
        for (size_t i = 0; covers_range && i < COUNT_OF(taus); i++)
            study_add(study, with_tau(study, taus[i], vms));
        study_add(study, with_tau(study, chosen, vms));
        study_add(study, plain(study, &lock_tas, vms));
        study_add(study, plain(study, &lock_ticket, vms));
    }
    if (!study_run(study, &lock_ticket))
        return;
    if (covers_range)
        judge_range(study);

    struct estimate gain =
        study_gain(study, with_tau(study, chosen, 2), plain(study, &lock_ticket, 2));

    claim_order(study, chosen, 1, 0.01);
    study_claim(study, at_least(1, "faster", gain), "2 VMs: tau %s is faster than ticket",
                spins_text(chosen).text);
}

const struct experiment tau_experiment = {
    .name = "tau",
    .source = "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, section 4.2",
    .duration_ns = 500 * MS_NS,
    .spin_count = VEE_SPIN_COUNT,
    .tau_count = VEE_TAU_COUNT,
    .conduct = conduct};
