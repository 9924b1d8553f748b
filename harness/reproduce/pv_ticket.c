/*
 * The table of the 2013 cover letter. It does not label its four rows, which are taken here as
 * ratios 1 to 4. It ran dbench, for which the build workload stands.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const double published_percent[] = {0.8, 16.6, 14.0, 5.0};

#define FLAT_PERCENT 5.0

static bool can_run(const struct study *study, enum choice ple)
{
    return ple == CHOICE_OFF || (study->host->has_kvm && !host_lacks_ple(study->host, 0));
}

static struct config config_of(const struct study *study, const struct lock_type *lock, size_t row,
                               enum choice ple)
{
    struct config config = study_config(study, lock, row + 1);

    config.workload = &workload_build;
    config.ple = ple;
    return config;
}

static void claim_row(struct study *study, size_t row, enum choice ple)
{
    struct word published =
        word("%s%+.1f%%", ple == CHOICE_ON ? "" : "with PLE ", published_percent[row]);
    struct word claim = word("PLE %s, ratio %zu: pv-ticket %s", ple == CHOICE_ON ? "on" : "off",
                             row + 1, row ? "gains at least" : "is within 5% of ticket");

    if (!can_run(study, ple)) {
        study_cannot_test(study, claim.text, published.text, "no PLE here");
        return;
    }

    double gain = study_gain(study, config_of(study, &lock_pv_ticket, row, ple),
                             config_of(study, &lock_ticket, row, ple));
    double percent = 100 * (gain - 1);
    bool holds = row ? percent >= published_percent[row] : fabs(percent) < FLAT_PERCENT;

    study_claim(study, claim.text, published.text, percent, word("%+.1f%%", percent).text, holds);
}

static void conduct(struct study *study)
{
    for (enum choice ple = CHOICE_ON; ple <= CHOICE_OFF; ple++) {
        for (size_t row = 0; row < COUNT_OF(published_percent) && can_run(study, ple); row++) {
            study_add(study, config_of(study, &lock_ticket, row, ple));
            study_add(study, config_of(study, &lock_pv_ticket, row, ple));
        }
    }
    if (!study_run(study))
        return;
    study_print_runs(study, &lock_ticket);
    for (enum choice ple = CHOICE_ON; ple <= CHOICE_OFF; ple++)
        for (size_t row = 0; row < COUNT_OF(published_percent); row++)
            claim_row(study, row, ple);
}

const struct experiment pv_ticket_experiment = {
    "pv-ticket",
    "Raghavendra K T and Fitzhardinge, Paravirtualized ticket spinlocks, V13 cover letter, 2013",
    SECOND_NS, conduct};
