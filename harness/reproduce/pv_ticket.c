/*
 * The table of the 2013 cover letter. It does not label its four rows, which are taken here as
 * ratios 1 to 4. It ran dbench, for which the build workload stands.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const double published_percent[] = {0.8, 16.6, 14.0, 5.0};

#define FLAT_PERCENT 5.0

static void claim_row(struct study *study, size_t row, bool with_ple, bool has_ple)
{
    struct word ratio = word("%zu", row + 1),
                published = word("%s%+.1f%%", with_ple ? "" : "with PLE ", published_percent[row]);
    struct word claim = word("PLE %s, ratio %s: pv-ticket %s", with_ple ? "on" : "off", ratio.text,
                             row ? "gains at least" : "is within 5% of ticket");
    struct settings settings = WITH([FLAG_WORKLOAD] = "build", [FLAG_RATIO] = ratio.text,
                                    [FLAG_PLE] = !has_ple   ? NULL
                                                 : with_ple ? "on"
                                                            : "off");

    if (with_ple && !has_ple) {
        study_cannot_test(study, claim.text, published.text, "no PLE here");
        return;
    }

    double ticket = study_rate(study, settings);

    settings.text[FLAG_LOCK] = "pv-ticket";

    double percent = 100 * (study_rate(study, settings) / ticket - 1);

    study_claim(study, claim.text, published.text, percent, word("%+.1f%%", percent).text,
                row ? percent >= published_percent[row] : fabs(percent) < FLAT_PERCENT);
}

static void conduct(struct study *study)
{
    bool has_ple = study->host->has_kvm && !host_lacks_ple(study->host, 0);

    study_add(study, WITH([FLAG_LOCK] = "ticket,pv-ticket", [FLAG_WORKLOAD] = "build",
                          [FLAG_RATIO] = "1,2,3,4", [FLAG_PLE] = has_ple ? "on,off" : NULL));
    if (!study_run(study))
        return;
    study_print_runs(study, "ticket");
    for (int with_ple = 1; with_ple >= 0; with_ple--)
        for (size_t row = 0; row < COUNT_OF(published_percent); row++)
            claim_row(study, row, with_ple, has_ple);
}

const struct experiment pv_ticket_experiment = {
    "pv-ticket",
    "Raghavendra K T and Fitzhardinge, Paravirtualized ticket spinlocks, V13 cover letter, 2013",
    "1s", conduct};
