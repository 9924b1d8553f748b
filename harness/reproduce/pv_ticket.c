/*
 * The table of the 2013 cover letter, which was taken with PLE. It does not label its four rows,
 * which are read here as 1 to 4 VMs. It ran dbench, for which the build workload stands.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

static const double published_gains[] = {1.008, 1.166, 1.140, 1.050};

#define FLAT 0.05

static bool can_run(const struct study *study, enum choice ple)
{
    return ple == CHOICE_OFF || study_has_ple(study);
}

static struct config config_of(const struct study *study, const struct lock_type *lock,
                               uint64_t vms, enum choice ple)
{
    struct config config = study_config(study, lock, &workload_build, vms);

    config.ple = ple;
    return config;
}

/* The letter has no figures without PLE, and says only that the gains are then larger. */
static void claim_row(struct study *study, uint64_t vms, enum choice ple)
{
    bool is_published = ple == CHOICE_ON;
    double least = is_published ? published_gains[vms - 1] : 1;
    struct short_text published =
        is_published ? short_text("%.3fx", least) : short_text("no figure");
    struct claim claim = at_least(least, published.text, NO_ESTIMATE);
    const char *wording = is_published ? "over ticket, at least" : "is faster than ticket";

    if (can_run(study, ple))
        claim.here = study_gain(study, config_of(study, &lock_pv_ticket, vms, ple),
                                config_of(study, &lock_ticket, vms, ple));
    else
        claim.obstacle = "it has no PLE";
    if (vms == 1) {
        claim.least = 1 - FLAT;
        claim.most = 1 + FLAT;
        wording = "is within 5% of ticket";
    }
    study_claim(study, claim, "PLE %s, %s: pv-ticket %s", flags[FLAG_PLE].choices[ple],
                counted(vms, "VM").text, wording);
}

static void conduct(struct study *study)
{
    for (enum choice ple = CHOICE_ON; ple <= CHOICE_OFF; ple++) {
        for (uint64_t vms = 1; vms <= COUNT_OF(published_gains) && can_run(study, ple); vms++) {
            study_add(study, config_of(study, &lock_ticket, vms, ple));
            study_add(study, config_of(study, &lock_pv_ticket, vms, ple));
        }
    }
    if (!study_run(study, &lock_ticket))
        return;
    for (enum choice ple = CHOICE_ON; ple <= CHOICE_OFF; ple++)
        for (uint64_t vms = 1; vms <= COUNT_OF(published_gains); vms++)
            claim_row(study, vms, ple);
}

const struct experiment pv_ticket_experiment = {
    .name = "pv-ticket",
    .source = "Raghavendra K T and Fitzhardinge, Paravirtualized ticket spinlocks, V13 cover "
              "letter, 2013",
    .duration_ns = 600 * MS_NS,
    .spin_count = LINUX_SPIN_COUNT,
    .conduct = conduct};
