/* Section 4.2 of the VEE paper: tau moves the lock from a plain spinlock to a ticket lock. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

#define FOREVER UINT64_MAX

static const uint64_t taus_ns[] = {0, 500, 2000, 8000, 32000, 128000, 512000, FOREVER};

static struct config with_tau(const struct study *study, uint64_t tau_ns, uint64_t ratio)
{
    struct config config = study_config(study, &lock_preemptable, ratio);

    config.tau =
        tau_ns == FOREVER ? (struct spins){SPINS_FOREVER, 0} : (struct spins){SPINS_TIME, tau_ns};
    return config;
}

static double out_of_order_percent(const struct study *study, uint64_t tau_ns, uint64_t ratio)
{
    return 100 * study_median(study, with_tau(study, tau_ns, ratio), METRIC_OUT_OF_ORDER);
}

static struct word percent_word(double percent)
{
    return word("%s%%", rounded(percent).text);
}

static void print_fairness(const struct study *study)
{
    struct table table = table_with(">tau|>out of order at ratio 1|>at ratio 2");

    for (size_t i = 0; i < COUNT_OF(taus_ns); i++) {
        table_cell(&table, spins_word(with_tau(study, taus_ns[i], 1).tau).text);
        table_cell(&table, percent_word(out_of_order_percent(study, taus_ns[i], 1)).text);
        table_cell(&table, percent_word(out_of_order_percent(study, taus_ns[i], 2)).text);
    }
    table_print(&table, FORMAT_TABLE, study->out);
    fputc('\n', study->out);
}

static void claim_alike(struct study *study, uint64_t tau_ns, const struct lock_type *lock)
{
    struct config config = with_tau(study, tau_ns, 2);
    double gain = study_gain(study, config, study_config(study, lock, 2));
    struct word claim = word("ratio 2: tau %s is within a factor of 2 of %s",
                             spins_word(config.tau).text, lock->name);

    study_claim(study, claim.text, "the same", gain, word("%sx", rounded(gain).text).text,
                gain > 0.5 && gain < 2);
}

static void conduct(struct study *study)
{
    for (uint64_t ratio = 1; ratio <= 2; ratio++) {
        for (size_t i = 0; i < COUNT_OF(taus_ns); i++)
            study_add(study, with_tau(study, taus_ns[i], ratio));
        study_add(study, study_config(study, &lock_tas, ratio));
        study_add(study, study_config(study, &lock_ticket, ratio));
    }
    if (!study_run(study))
        return;
    study_print_runs(study, &lock_ticket);
    print_fairness(study);

    double strict = out_of_order_percent(study, FOREVER, 2);
    double calm = out_of_order_percent(study, 2 * US_NS, 1);
    double gain =
        study_gain(study, with_tau(study, 2 * US_NS, 2), study_config(study, &lock_ticket, 2));

    claim_alike(study, 0, &lock_tas);
    claim_alike(study, FOREVER, &lock_ticket);
    study_claim(study, "ratio 2: tau inf passes no waiter", "0%", strict, percent_word(strict).text,
                strict <= 0);
    study_claim(study, "ratio 1: tau 2us has under 1% out of order", "order is kept", calm,
                percent_word(calm).text, calm < 1);
    study_claim_gain(study, "ratio 2: tau 2us over ticket", 5.32, gain);
}

const struct experiment tau_experiment = {
    "tau", "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, section 4.2", 500 * MS_NS,
    conduct};
