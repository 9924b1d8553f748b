/* Figures 5 and 6 of the VEE paper: four locks, as more and more identical VMs share the host. */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

enum rival { TICKET, PREEMPTABLE, PV, PV_PREEMPTABLE, RIVALS };
enum benchmark { HACKBENCH, KERNBENCH, EBIZZY, DVD_STORE, BENCHMARKS };
enum { CASES = 15, PAPER_VCPUS = 8 };

#define ALIKE 0.9

static const struct lock_type *const locks[RIVALS] = {&lock_ticket, &lock_preemptable,
                                                      &lock_pv_ticket, &lock_pv_preemptable};

/* What stands for each benchmark, and the most VMs that the paper ran it in. */
static const struct {
    const struct workload *workload;
    unsigned most_vms;
} benchmarks[BENCHMARKS] = {
    {&workload_messages, 3}, {&workload_build, 3}, {&workload_allocator, 5}, {&workload_orders, 4}};

struct setting {
    enum benchmark benchmark;
    unsigned vms;
};

/* Each lock over ticket. */
static const struct {
    struct setting setting;
    double gains[RIVALS];
} published_gains[] = {
    {{HACKBENCH, 2}, {1, 3.89, 4.80, 4.97}},
    {{HACKBENCH, 3}, {1, 9.63, 13.68, 15.35}},
    {{KERNBENCH, 2}, {1, 2.37, 2.47, 3.12}},
    {{KERNBENCH, 3}, {1, 7.3, 7.3, 7.3}},
};

/* As the paper's text gives them: a whole order, the winner alone, or which of two is ahead. */
static const struct ranking {
    struct setting setting;
    enum { WHOLE_ORDER, WINNER, PAIR } kind;
    enum rival first;
} rankings[] = {
    {{HACKBENCH, 2}, WHOLE_ORDER, PV_PREEMPTABLE},
    {{HACKBENCH, 3}, WHOLE_ORDER, PV_PREEMPTABLE},
    {{KERNBENCH, 2}, WHOLE_ORDER, PV_PREEMPTABLE},
    {{EBIZZY, 2}, WINNER, PV},
    {{EBIZZY, 3}, WINNER, PREEMPTABLE},
    {{EBIZZY, 4}, PAIR, PV_PREEMPTABLE},
    {{EBIZZY, 5}, PAIR, PV_PREEMPTABLE},
    {{DVD_STORE, 2}, WINNER, PV},
    {{DVD_STORE, 3}, WHOLE_ORDER, PV_PREEMPTABLE},
    {{DVD_STORE, 4}, WHOLE_ORDER, PV_PREEMPTABLE},
};

static struct config config_of(const struct study *study, enum rival rival, struct setting setting)
{
    return study_config(study, locks[rival], benchmarks[setting.benchmark].workload, setting.vms);
}

static struct estimate gain(const struct study *study, enum rival rival, enum rival over,
                            struct setting setting)
{
    return study_gain(study, config_of(study, rival, setting), config_of(study, over, setting));
}

static struct short_text where(struct setting setting)
{
    return short_text("%s, %s", benchmarks[setting.benchmark].workload->name,
                      counted(setting.vms, "VM").text);
}

static struct setting case_at(unsigned index)
{
    struct setting setting = {0, index + 1};

    for (; setting.vms > benchmarks[setting.benchmark].most_vms; setting.benchmark++)
        setting.vms -= benchmarks[setting.benchmark].most_vms;
    return setting;
}

/* As in the paper, the plain average over its cases. */
static struct estimate mean_gain(const struct study *study, enum rival rival, enum rival over)
{
    struct estimate gains[CASES];

    for (unsigned i = 0; i < CASES; i++)
        gains[i] = gain(study, rival, over, case_at(i));
    return estimate_mean(gains, CASES);
}

static void claim_mean(struct study *study, enum rival rival, enum rival over, double published)
{
    study_claim(
        study,
        at_least(published, short_text("%gx", published).text, mean_gain(study, rival, over)),
        "mean of %d cases: %s over %s, at least", CASES, locks[rival]->name, locks[over]->name);
}

/* The figure is the narrowest of the leads that the ranking asks for. */
static void claim_ranking(struct study *study, const struct ranking *ranking)
{
    static const char *const wordings[] = {"> pv-ticket > preemptable > ticket", "is the fastest",
                                           "> pv-ticket"};
    struct estimate narrowest = {INFINITY, INFINITY, INFINITY, NAN};

    for (enum rival over = 0; over < RIVALS; over++) {
        bool is_next_up = ranking->kind == WHOLE_ORDER && over + 1 < RIVALS;
        enum rival ahead = is_next_up ? over + 1 : ranking->first;

        if (over != ranking->first && (ranking->kind != PAIR || over == PV))
            narrowest = estimate_least(narrowest, gain(study, ahead, over, ranking->setting));
    }
    study_claim(study, at_least(1, "that order", narrowest), "%s: %s %s",
                where(ranking->setting).text, locks[ranking->first]->name, wordings[ranking->kind]);
}

static void claim_alike(struct study *study, struct setting setting, enum rival first)
{
    struct estimate widest = {INFINITY, INFINITY, INFINITY, NAN};

    for (enum rival one = first; one < RIVALS; one++)
        for (enum rival other = first; other < RIVALS; other++)
            if (one != other)
                widest = estimate_least(widest, gain(study, one, other, setting));
    study_claim(study, at_least(ALIKE, "alike", widest), "%s: all%s are within 10%%",
                where(setting).text, first == TICKET ? "" : " but ticket");
}

static void conduct(struct study *study)
{
    struct setting alone = {HACKBENCH, 1};

    for (unsigned i = 0; i < CASES; i++)
        for (enum rival rival = 0; rival < RIVALS; rival++)
            study_add(study, config_of(study, rival, case_at(i)));
    if (!study_run(study, &lock_ticket))
        return;
    if (study->base.pcpus < PAPER_VCPUS)
        fprintf(study->out,
                "The paper's VMs had %d vCPUs and these have %u, so fewer waiters to preempt.\n\n",
                PAPER_VCPUS, (unsigned)study->base.pcpus);
    for (enum rival rival = PREEMPTABLE; rival < RIVALS; rival++)
        study_claim(study, at_least(1, "faster", mean_gain(study, rival, TICKET)),
                    "mean of %d cases: %s is faster than ticket", CASES, locks[rival]->name);
    claim_mean(study, PREEMPTABLE, TICKET, 5.32);
    claim_mean(study, PV_PREEMPTABLE, TICKET, 7.91);
    claim_mean(study, PV_PREEMPTABLE, PV, 1.08);
    study_claim(study, at_least(0.94, "0.94x", gain(study, PREEMPTABLE, TICKET, alone)),
                "%s: preemptable's overhead is under 6%%", where(alone).text);
    for (size_t row = 0; row < COUNT_OF(published_gains); row++) {
        struct setting setting = published_gains[row].setting;

        for (enum rival rival = PREEMPTABLE; rival < RIVALS; rival++) {
            double published = published_gains[row].gains[rival];
            struct estimate here = gain(study, rival, TICKET, setting);

            study_claim(study, at_least(published, short_text("%gx", published).text, here),
                        "%s: %s over ticket, at least", where(setting).text, locks[rival]->name);
        }
    }
    for (enum benchmark benchmark = 0; benchmark < BENCHMARKS; benchmark++)
        claim_alike(study, (struct setting){benchmark, 1}, TICKET);
    claim_alike(study, (struct setting){KERNBENCH, 3}, PREEMPTABLE);
    for (size_t i = 0; i < COUNT_OF(rankings); i++)
        claim_ranking(study, &rankings[i]);
}

const struct experiment consolidation_experiment = {
    .name = "consolidation",
    .source = "Ouyang and Lange, Preemptable Ticket Spinlocks, VEE 2013, figures 5 and 6",
    .duration_ns = 180 * MS_NS,
    .spin_count = VEE_SPIN_COUNT,
    .tau_count = VEE_TAU_COUNT,
    .conduct = conduct};
