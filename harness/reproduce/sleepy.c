/*
 * The sleepy spinlock anomaly of the APSys paper: pv-ticket collapses with no overcommit once a
 * waiter's spin runs out before a woken predecessor is done. docs/experiments.md derives the
 * bounds.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

#define HOLD_NS 2000.0
#define PAPER_LONGEST_SPIN (UINT64_C(1) << 34)

/* The paper's collapse is complete at 40 vCPUs, and it sees none below 20. */
enum { COLLAPSE_PCPUS = 40, STEPS = 8 };

enum variant { PV_TICKET, OTICKET, LONGER_SPINNING, SPINNING_ALONE, WAKE_AHEAD_ALONE, VARIANTS };

static const char *const variant_names[VARIANTS] = {"pv-ticket", "oticket", "longer spinning",
                                                    "oticket's spinning alone",
                                                    "oticket's wake-ahead alone"};

/* No thinking, so that every vCPU queues. */
static struct config saturated(const struct study *study, enum variant variant, uint64_t vms)
{
    bool is_plain = variant == PV_TICKET || variant == LONGER_SPINNING;
    struct config config =
        study_config(study, is_plain ? &lock_pv_ticket : &lock_oticket, &workload_counter, vms);

    config.think_ns = 0;
    config.hold_ns = (uint64_t)HOLD_NS;
    if (variant == LONGER_SPINNING)
        config.spin = (struct spins){SPINS_COUNT, PAPER_LONGEST_SPIN};
    if (variant == SPINNING_ALONE)
        config.tune[OTICKET_WAKE_AHEAD].amount = 0;
    if (variant == WAKE_AHEAD_ALONE)
        config.tune[OTICKET_SPINNING].amount = 0;
    return config;
}

static uint64_t steps_of(const struct study *study)
{
    return earlier(study->base.pcpus, STEPS);
}

/* One VM, from an eighth of the host to all of it. */
static struct config at_width(const struct study *study, enum variant variant, uint64_t step)
{
    struct config config = saturated(study, variant, 1);

    config.vcpus = config.pcpus * (step + 1) / steps_of(study);
    return config;
}

static void print_widths(struct study *study)
{
    struct table table = table_with(">vCPUs");

    for (enum variant variant = 0; variant <= LONGER_SPINNING; variant++) {
        table_column(&table, short_text("%s: ops/s", variant_names[variant]).text, true);
        table_column(&table, "halt exits", true);
    }
    for (uint64_t step = 0; step < steps_of(study); step++) {
        table_cell(&table, short_text("%u", (unsigned)at_width(study, PV_TICKET, step).vcpus).text);
        for (enum variant variant = 0; variant <= LONGER_SPINNING; variant++) {
            const struct group *group = study_cell(study, at_width(study, variant, step))->group;

            table_cell(&table, rounded_amount(group_median(group, METRIC_OPS_PER_S)).text);
            table_cell(&table, rounded_amount(group_median(group, METRIC_HALTS)).text);
        }
    }
    study_print_table(study, "Figures 2 and 4: throughput and halt exits against the vCPUs",
                      &table);
}

/* The first step that has lost half of the best throughput so far, or the count if none has. */
static uint64_t knee_among(const struct study *study, const struct config *steps, uint64_t count)
{
    double best = 0;

    for (uint64_t step = 0; step < count; step++) {
        double rate = study_estimate(study, steps[step], METRIC_OPS_PER_S).value;

        if (rate < best / 2)
            return step;
        best = fmax(best, rate);
    }
    return count;
}

static void claim_at_scale(struct study *study, struct claim claim, const char *text)
{
    if (study->base.pcpus < COLLAPSE_PCPUS)
        claim.obstacle = "it needs 40 pCPUs";
    study_claim(study, claim, "%s", text);
}

static void judge_collapse(struct study *study)
{
    uint64_t count = steps_of(study);
    struct config steps[STEPS] = {0};

    for (uint64_t step = 0; step < count; step++)
        steps[step] = at_width(study, PV_TICKET, step);

    uint64_t knee = knee_among(study, steps, count);
    double last_sound = (double)steps[knee - 1].vcpus;
    double first_collapsed = knee < count ? (double)steps[knee].vcpus : INFINITY;
    struct config widest = steps[count - 1];
    struct claim where =
        between(30, 40, "30 to 40",
                (struct estimate){first_collapsed, last_sound + 1, first_collapsed, NAN});
    struct claim halts =
        at_least(0.5, "they soar", study_estimate(study, widest, PER_OP(COUNTER_HALT_EXITS)));

    if (study->base.native)
        halts.obstacle = "--native has no exits";
    where.unit = halts.unit = UNIT_NONE;
    claim_at_scale(study, between(0, 0.5, "collapse", study_gain(study, widest, steps[0])),
                   "pv-ticket loses over half as its VM widens");
    claim_at_scale(study, where, "it does so at this many vCPUs");
    claim_at_scale(study, halts, "it then halts in over half of its operations");
}

static void claim_gain(struct study *study, enum variant variant, enum variant over, uint64_t vms,
                       double least, const char *published)
{
    struct estimate gain =
        study_gain(study, saturated(study, variant, vms), saturated(study, over, vms));
    AUTO_FREE char *text = formatted("%s: %s is at least %gx %s", counted(vms, "VM").text,
                                     variant_names[variant], least, variant_names[over]);

    claim_at_scale(study, at_least(least, published, gain), text);
}

/* The bounds that stand for "almost 5" and "as good" are our reading. */
static void judge_remedies(struct study *study)
{
    struct estimate halts = study_ratio(study, saturated(study, OTICKET, 1),
                                        saturated(study, PV_TICKET, 1), METRIC_HALTS);

    claim_gain(study, OTICKET, PV_TICKET, 1, 4.5, "almost 5x");
    claim_at_scale(study, between(0, 1.0 / 6, "6 times fewer", halts),
                   "1 VM: oticket has at most a sixth of pv-ticket's halt exits");
    claim_gain(study, SPINNING_ALONE, PV_TICKET, 1, 1, "faster");
    claim_gain(study, WAKE_AHEAD_ALONE, PV_TICKET, 1, 1, "faster");
    claim_gain(study, LONGER_SPINNING, OTICKET, 1, 0.9, "as good");
    claim_gain(study, OTICKET, LONGER_SPINNING, 2, 1, "faster");
    claim_gain(study, OTICKET, PV_TICKET, 2, 1, "faster");
}

static struct config with_spin(const struct study *study, double spin_ns)
{
    struct config config = saturated(study, PV_TICKET, 1);

    config.spin = (struct spins){SPINS_TIME, 100 * (uint64_t)ceil(spin_ns / 100)};
    return config;
}

/* A host too small for the paper's collapse can be given one by a short spin. */
static void judge_derived_knee(struct study *study)
{
    study_next_stage(study);
    study_add(study, with_spin(study, 0));
    if (!study_run(study, NULL))
        return;

    double wake_ns = study_estimate(study, with_spin(study, 0), METRIC_KICK_TO_WAKE).value;
    double kick_ns = study_estimate(study, with_spin(study, 0), METRIC_KICK).value;
    double pcpus = (double)study->base.pcpus;
    double bound_ns = (pcpus - 1) * (wake_ns + HOLD_NS) - kick_ns;
    struct claim claim = between(1.0 / 3, 3, OURS, NO_ESTIMATE);
    struct config steps[STEPS];

    if (bound_ns > 0) {
        study_next_stage(study);
        for (int step = 0; step < STEPS; step++) {
            steps[step] = with_spin(study, ldexp(pcpus * wake_ns, 1 - step));
            study_add(study, steps[step]);
        }
        if (!study_run(study, &lock_pv_ticket))
            return;

        uint64_t knee = knee_among(study, steps, STEPS);
        double sound = (double)steps[knee - 1].spin.amount / bound_ns;
        double collapsed = knee < STEPS ? (double)steps[knee].spin.amount / bound_ns : 0;

        claim.here = (struct estimate){sqrt(sound * collapsed), collapsed, sound, NAN};
        fprintf(study->out, "Here a wake takes %s, and a kick keeps its sender for %s.\n\n",
                rounded_time(wake_ns).text, rounded_time(kick_ns).text);
    }
    study_claim(study, claim, "a shorter spin halves it, within 3x of the derived %s",
                rounded_time(bound_ns > 0 ? bound_ns : NAN).text);
}

static void conduct(struct study *study)
{
    for (enum variant variant = 0; variant < VARIANTS; variant++) {
        study_add(study, saturated(study, variant, 1));
        if (variant > LONGER_SPINNING)
            continue;
        study_add(study, saturated(study, variant, 2));
        for (uint64_t step = 0; step < steps_of(study); step++)
            study_add(study, at_width(study, variant, step));
    }
    if (!study_run(study, &lock_pv_ticket))
        return;
    print_widths(study);
    judge_collapse(study);
    judge_remedies(study);
    if (!study->has_papers_constants)
        judge_derived_knee(study);
}

const struct experiment sleepy_experiment = {
    .name = "sleepy",
    .source = "Kashyap, Min and Kim, Scalability in the Clouds! A Myth or Reality?, APSys 2015",
    .duration_ns = 400 * MS_NS,
    .spin_count = LINUX_SPIN_COUNT,
    .conduct = conduct};
