/*
 * The sleepy spinlock anomaly of the APSys paper: pv-ticket collapses with no overcommit once a
 * waiter's spin runs out before a woken predecessor is done. docs/experiments.md derives the knee.
 */
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"

/* No thinking, so that every vCPU queues. */
#define SATURATED(...) WITH([FLAG_THINK] = "0", [FLAG_HOLD] = "2us", __VA_ARGS__)
#define HOLD_NS 2000.0
#define DEFAULT_SPIN_NS 50000.0

enum { LARGE_HOST_PCPUS = 16, STEPS = 8, PAPER_CORES = 80 };

static const struct {
    const char *name, *lock, *tune;
} variants[] = {
    {"pv-ticket", "pv-ticket", NULL},
    {"oticket", "oticket", NULL},
    {"oticket's spinning alone", "oticket", "wake-ahead=off"},
    {"oticket's wake-ahead alone", "oticket", "spinning=off"},
};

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
    struct word texts[STEPS];
};

static struct axis choose_axis(struct costs costs, uint64_t pcpus)
{
    struct axis axis = {.flag = pcpus >= LARGE_HOST_PCPUS ? FLAG_VCPUS : FLAG_SPIN};

    for (int step = 0; step < STEPS; step++) {
        if (axis.flag == FLAG_VCPUS) {
            axis.values[step] = round(2 * pow((double)pcpus / 2, step / (STEPS - 1.0)));
            axis.texts[step] = word("%.0f", axis.values[step]);
        } else {
            axis.values[step] = 100 * ceil((double)pcpus * costs.wake_ns * pow(2, 1 - step) / 100);
            axis.texts[step] = time_word((uint64_t)axis.values[step]);
        }
    }
    return axis;
}

static struct settings settings_at(const struct axis *axis, int step, size_t variant,
                                   bool overcommitted)
{
    struct settings settings = SATURATED([FLAG_LOCK] = variants[variant].lock);

    if (overcommitted || axis->flag == FLAG_SPIN)
        settings.text[FLAG_RATIO] = overcommitted ? "2" : "1";
    if (!overcommitted)
        settings.text[axis->flag] = axis->texts[step].text;
    settings.tunes[0] = variants[variant].tune;
    settings.tune_count = variants[variant].tune != NULL;
    return settings;
}

static double metric_at(const struct study *study, const struct axis *axis, int step,
                        size_t variant, enum metric metric)
{
    return group_median(study_group(study, settings_at(axis, step, variant, false)), metric);
}

/* The knee lies between the last step that keeps half of the best throughput and the next. */
static void judge_knee(struct study *study, const struct axis *axis, struct costs costs)
{
    double best = 0, worst = INFINITY, knee = NAN,
           predicted = sleepy_wait_ns(costs, (double)study_pcpus(study));

    for (int step = 0; step < STEPS; step++) {
        double rate = metric_at(study, axis, step, 0, METRIC_OPS_PER_S);

        best = fmax(best, rate);
        worst = fmin(worst, rate);
        if (isnan(knee) && rate < best / 2)
            knee = sqrt(axis->values[step - 1] * axis->values[step]);
    }
    study_claim(study, "pv-ticket loses over half with no overcommit", "collapse", worst / best,
                word("%sx", rounded(worst / best).text).text, worst < best / 2);
    if (axis->flag == FLAG_VCPUS) {
        double first = 1 + (DEFAULT_SPIN_NS + costs.kick_ns) / (costs.wake_ns + HOLD_NS),
               last = 1 + DEFAULT_SPIN_NS / HOLD_NS;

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

static void judge_oticket(struct study *study, const struct axis *axis)
{
    double halts = metric_at(study, axis, STEPS - 1, 0, METRIC_HALT_EXITS);

    study_claim_gain(study, "past the knee: times fewer halt exits with oticket", 6,
                     halts / fmax(1, metric_at(study, axis, STEPS - 1, 1, METRIC_HALT_EXITS)));
    for (int overcommitted = 0; overcommitted < 2; overcommitted++) {
        for (size_t variant = 1; variant < COUNT_OF(variants); variant++) {
            double gain = study_rate(study, settings_at(axis, STEPS - 1, variant, overcommitted)) /
                          study_rate(study, settings_at(axis, STEPS - 1, 0, overcommitted));
            struct word claim =
                word("%s: %s over pv-ticket", overcommitted ? "ratio 2" : "past the knee",
                     variants[variant].name);

            if (variant == 1 && !overcommitted)
                study_claim_gain(study, claim.text, 4.5, gain);
            else if (variant == 1 || !overcommitted)
                study_claim(study, claim.text, "faster", gain, word("%sx", rounded(gain).text).text,
                            gain > 1.05);
        }
    }
}

static void conduct(struct study *study)
{
    struct settings always_halting =
        SATURATED([FLAG_LOCK] = "pv-ticket", [FLAG_RATIO] = "1", [FLAG_SPIN] = "0");

    study_add(study, always_halting);
    if (!study_run(study))
        return;

    const struct group *group = study_group(study, always_halting);
    struct costs costs = {group_median(group, METRIC_KICK_TO_WAKE),
                          group_median(group, METRIC_KICK)};

    if (isnan(costs.wake_ns + costs.kick_ns)) {
        study_cannot_test(study, "pv-ticket collapses with no overcommit", "collapse",
                          "no vCPU ever had to halt");
        return;
    }

    struct axis axis = choose_axis(costs, study_pcpus(study));

    study_next_stage(study);
    for (size_t variant = 0; variant < COUNT_OF(variants); variant++) {
        for (int step = 0; step < STEPS; step++)
            study_add(study, settings_at(&axis, step, variant, false));
        study_add(study, settings_at(&axis, 0, variant, true));
    }
    if (!study_run(study))
        return;
    study_print_runs(study, "pv-ticket");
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
    "400ms", conduct};
