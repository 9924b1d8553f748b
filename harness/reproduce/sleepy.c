/*
 * The sleepy spinlock anomaly of the APSys paper: pv-ticket collapses with no overcommit once a
 * waiter's spin runs out before a woken predecessor is done. docs/experiments.md derives the knee.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

#define HOLD_NS 2000.0
#define DEFAULT_SPIN_NS 50000.0

enum { LARGE_HOST_PCPUS = 16, STEPS = 8, PAPER_CORES = 80 };

enum variant { PV_TICKET, OTICKET, SPINNING_ALONE, WAKE_AHEAD_ALONE, VARIANTS };

static const char *const variant_names[VARIANTS] = {
    "pv-ticket", "oticket", "oticket's spinning alone", "oticket's wake-ahead alone"};

/* No thinking, so that every vCPU queues. */
static struct config saturated(const struct study *study, enum variant variant, uint64_t ratio)
{
    struct config config =
        study_config(study, variant == PV_TICKET ? &lock_pv_ticket : &lock_oticket, ratio);

    config.think_ns = 0;
    config.hold_ns = (uint64_t)HOLD_NS;
    if (variant == SPINNING_ALONE)
        config.tune[OTICKET_WAKE_AHEAD].amount = 0;
    if (variant == WAKE_AHEAD_ALONE)
        config.tune[OTICKET_SPINNING].amount = 0;
    return config;
}

struct costs {
    double wake_ns, kick_ns;
};

/* How long the last of `vcpus` waits when all those ahead of it have to be woken. */
static double sleepy_wait_ns(struct costs costs, double vcpus)
{
    return (vcpus - 1) * (costs.wake_ns + HOLD_NS) - costs.kick_ns;
}

/* The axis runs from healthy to sleepy: more vCPUs on a large host, less spin on a small one. */
struct axis {
    enum flag_id flag;
    double values[STEPS];
};

static struct axis choose_axis(struct costs costs, uint64_t pcpus)
{
    struct axis axis = {.flag = pcpus >= LARGE_HOST_PCPUS ? FLAG_VCPUS : FLAG_SPIN};

    for (int step = 0; step < STEPS; step++) {
        if (axis.flag == FLAG_VCPUS)
            axis.values[step] = round(2 * pow((double)pcpus / 2, step / (STEPS - 1.0)));
        else
            axis.values[step] = 100 * ceil((double)pcpus * costs.wake_ns * pow(2, 1 - step) / 100);
    }
    return axis;
}

static struct config at_step(const struct study *study, const struct axis *axis, int step,
                             enum variant variant)
{
    struct config config = saturated(study, variant, 1);

    if (axis->flag == FLAG_VCPUS)
        config.vcpus = (uint64_t)axis->values[step];
    else
        config.spin = (struct spins){SPINS_TIME, (uint64_t)axis->values[step]};
    return config;
}

/* The knee lies between the last step that keeps half of the best throughput and the next. */
static void judge_knee(struct study *study, const struct axis *axis, struct costs costs)
{
    double best = 0;
    double worst = INFINITY;
    double knee = NAN;
    double predicted = sleepy_wait_ns(costs, (double)study->base.pcpus);

    for (int step = 0; step < STEPS; step++) {
        double rate = study_median(study, at_step(study, axis, step, PV_TICKET), METRIC_OPS_PER_S);

        best = fmax(best, rate);
        worst = fmin(worst, rate);
        if (isnan(knee) && rate < best / 2)
            knee = sqrt(axis->values[step - 1] * axis->values[step]);
    }
    study_claim(study, "pv-ticket loses over half with no overcommit", "collapse", worst / best,
                word("%sx", rounded(worst / best).text).text, worst < best / 2);
    if (axis->flag == FLAG_VCPUS) {
        double first = 1 + (DEFAULT_SPIN_NS + costs.kick_ns) / (costs.wake_ns + HOLD_NS);
        double last = 1 + DEFAULT_SPIN_NS / HOLD_NS;

        study_claim(study, word("the knee is at %.0f to %.0f vCPUs, as derived", first, last).text,
                    "30 to 40", knee, rounded(knee).text, knee > first / 2 && knee < last * 2);
    } else {
        study_cannot_test(study, "the knee is at a number of vCPUs", "30 to 40",
                          "it needs 16 pCPUs");
        study_claim(
            study,
            word("the knee is within 3x of the derived spin, %s", rounded_time(predicted).text)
                .text,
            "(ours)", knee, rounded_time(knee).text, knee > predicted / 3 && knee < predicted * 3);
    }
}

static void claim_faster(struct study *study, const char *where, enum variant variant, double gain)
{
    struct word claim = word("%s: %s over pv-ticket", where, variant_names[variant]);

    study_claim(study, claim.text, "faster", gain, word("%sx", rounded(gain).text).text,
                gain > 1.05);
}

static void judge_oticket(struct study *study, const struct axis *axis)
{
    struct config sleepy = at_step(study, axis, STEPS - 1, PV_TICKET);
    struct config mended = at_step(study, axis, STEPS - 1, OTICKET);
    double halts = study_median(study, sleepy, METRIC_HALT_EXITS);
    double fewer_halts = study_median(study, mended, METRIC_HALT_EXITS);

    study_claim_gain(study, "past the knee: times fewer halt exits with oticket", 6,
                     halts / fmax(1, fewer_halts));
    study_claim_gain(study, "past the knee: oticket over pv-ticket", 4.5,
                     study_gain(study, mended, sleepy));
    for (enum variant variant = SPINNING_ALONE; variant < VARIANTS; variant++)
        claim_faster(study, "past the knee", variant,
                     study_gain(study, at_step(study, axis, STEPS - 1, variant), sleepy));
    claim_faster(study, "ratio 2", OTICKET,
                 study_gain(study, saturated(study, OTICKET, 2), saturated(study, PV_TICKET, 2)));
}

static void conduct(struct study *study)
{
    struct config always_halting = saturated(study, PV_TICKET, 1);

    always_halting.spin = (struct spins){SPINS_TIME, 0};
    study_add(study, always_halting);
    if (!study_run(study))
        return;

    const struct group *group = study_cell(study, always_halting)->group;
    struct costs costs = {group_median(group, METRIC_KICK_TO_WAKE),
                          group_median(group, METRIC_KICK)};

    if (isnan(costs.wake_ns + costs.kick_ns)) {
        study_cannot_test(study, "pv-ticket collapses with no overcommit", "collapse",
                          "no vCPU ever had to halt");
        return;
    }

    struct axis axis = choose_axis(costs, study->base.pcpus);

    study_next_stage(study);
    for (enum variant variant = 0; variant < VARIANTS; variant++) {
        for (int step = 0; step < STEPS; step++)
            study_add(study, at_step(study, &axis, step, variant));
        study_add(study, saturated(study, variant, 2));
    }
    if (!study_run(study))
        return;
    study_print_runs(study, &lock_pv_ticket);
    fprintf(study->out,
            "Here a wake takes %s, and the kick keeps its sender for %s.\n"
            "Prediction, not a measurement: with these costs and %d cores, a collapse can last at "
            "any spin\n"
            "below %s, and is certain below %s.\n\n",
            rounded_time(costs.wake_ns).text, rounded_time(costs.kick_ns).text, PAPER_CORES,
            rounded_time(sleepy_wait_ns(costs, PAPER_CORES)).text,
            rounded_time((PAPER_CORES - 1) * HOLD_NS).text);
    judge_knee(study, &axis, costs);
    judge_oticket(study, &axis);
}

const struct experiment sleepy_experiment = {
    "sleepy", "Kashyap, Min and Kim, Scalability in the Clouds! A Myth or Reality?, APSys 2015",
    400 * MS_NS, conduct};
