/* The regression gate on seeded synthetic sweeps. docs/statistics.md quotes the rates it prints. */
#include "harness/base/memory.h"
#include "harness/report/compare.h"
#include "harness/sweep/settle.h"
#include "tests/unit/noise.h"
#include "tests/unit/suites.h"

enum { CONFIGURATIONS = 20, SWEEPS = 500, BUDGET_RUNS = 60 };
enum { STEADY, HEAVY_TAILED, TWO_HUMPED, TWO_HUMPED_20 };

/* A run is log-normal. With some chance it is also slowed: by a neighbour, or by a collapse. */
static const struct noise {
    const char *name;
    int repeats;
    double spread, chance;
    double slowdown; /* 0 for one drawn from Pareto's tail */
    double settle;   /* as --settle, with a budget of BUDGET_RUNS for each configuration */
} noises[] = {
    [STEADY] = {"steady", 6, 0.03},
    [HEAVY_TAILED] = {"heavy-tailed", 6, 0.03, 0.1, 0},
    [TWO_HUMPED] = {"two-humped", 6, 0.03, 0.3, 1000},
    [TWO_HUMPED_20] = {"two-humped, 20 runs", 20, 0.03, 0.3, 1000},
    {"2 noisy runs", 2, 0.1},
    {"3 noisy runs", 3, 0.2},
    {"10 very noisy runs", 10, 0.3, 0.05, 2},
};

/* The middle three stop at very different times, which is where chance could mislead the most. */
static const struct noise settling[] = {
    {"steady, settled", 6, 0.03, .settle = 0.1},
    {"10% scatter, settled", 6, 0.1, .settle = 0.1},
    {"10% scatter, settled loosely", 6, 0.1, .settle = 0.2},
    {"heavy-tailed, settled", 6, 0.05, 0.1, 0, .settle = 0.1},
    {"two-humped, settled", 6, 0.03, 0.3, 1000, .settle = 0.1},
};

/* What befalls the first configuration of the new sweep. */
struct change {
    double scale;
    int collapsed_sixths;
};

static const struct change unchanged = {.scale = 1};

static double one_run(uint64_t *random, const struct noise *noise)
{
    double rate = 1e6 * exp(noise->spread * normal(random));

    if (uniform(random) >= noise->chance)
        return rate;
    return noise->slowdown > 0 ? rate / noise->slowdown : rate * uniform(random);
}

static struct summary blank_sweep(const struct noise *noise)
{
    int repeats = noise->settle > 0 ? BUDGET_RUNS : noise->repeats;
    struct summary summary = {0};

    for (int run = 0; run < CONFIGURATIONS * repeats; run++) {
        json_auto_t *record =
            json_pack("{ss s{ss si} s{sf}}", "status", "ok", "config", "lock", "tas", "ratio",
                      run % CONFIGURATIONS, "result", "ops_per_s", 1.0);

        summary_add(&summary, record);
    }
    summary_sort(&summary, NULL);
    return summary;
}

static bool wants_run(const struct noise *noise, struct samples rates)
{
    if (rates.count < (size_t)noise->repeats)
        return true;
    return noise->settle > 0 && rates.count < BUDGET_RUNS &&
           !rates_are_settled(rates, noise->settle);
}

static void draw(struct summary *summary, uint64_t *random, const struct noise *noise,
                 struct change change)
{
    for (int i = 0; i < CONFIGURATIONS; i++) {
        struct samples *rates = &summary->groups[i]->samples[METRIC_OPS_PER_S];

        rates->count = 0;
        for (int run = 0; wants_run(noise, *rates); run++) {
            bool collapses = i == 0 && 6 * run < change.collapsed_sixths * noise->repeats;

            rates->values[rates->count++] = collapses
                                                ? 1e3 * exp(noise->spread * normal(random))
                                                : one_run(random, noise) * (i ? 1 : change.scale);
        }
    }
}

struct rates {
    double failed, failed_strictly; /* percentages of the sweeps */
    double not_passed;              /* and of the first configuration's verdicts */
};

static struct rates simulate(const struct noise *noise, struct change change, double threshold)
{
    AUTO_SUMMARY struct summary old = blank_sweep(noise);
    AUTO_SUMMARY struct summary new = blank_sweep(noise);
    struct comparison comparison = {&old, &new, threshold, .is_gated[GATE_OPS] = true};
    struct rates rates = {0};
    struct error error;
    uint64_t random = 1;

    ck_assert(compare_pair_up(&comparison, &error) && comparison.count == CONFIGURATIONS);
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        draw(&old, &random, noise, unchanged);
        draw(&new, &random, noise, change);
        memset(comparison.verdicts, 0, sizeof comparison.verdicts);
        compare_judge(&comparison, &error);
        rates.failed += comparison.verdicts[VERDICT_SLOWER] > 0;
        rates.failed_strictly +=
            comparison.verdicts[VERDICT_SLOWER] || !compare_is_settled(&comparison);
        rates.not_passed += comparison.pairs[0].judgements[GATE_OPS].verdict > VERDICT_FASTER;
    }
    free(comparison.pairs);
    return (struct rates){100 * rates.failed / SWEEPS, 100 * rates.failed_strictly / SWEEPS,
                          100 * rates.not_passed / SWEEPS};
}

START_TEST(at_most_5_percent_of_unchanged_sweeps_fail)
{
    double failed = simulate(&noises[_i], unchanged, 0).failed;

    printf("%s, unchanged: %.1f%% fail with a threshold of 0\n", noises[_i].name, failed);
    fflush(stdout);
    ck_assert_double_le(failed, 5);
}

static const struct {
    size_t noise;
    struct change change;
    double least_failed, least_not_passed;
} powers[] = {
    {STEADY, {0.85}, 95, 99},
    {STEADY, {1, .collapsed_sixths = 4}, 99, 99},
    {STEADY, {1, .collapsed_sixths = 5}, 99, 99},
    {STEADY, {1, .collapsed_sixths = 2}, 0, 99},
    {HEAVY_TAILED, {0.85}, 20, 95},
    {HEAVY_TAILED, {1, .collapsed_sixths = 4}, 50, 99},
    {TWO_HUMPED, {0.85}, 0, 70},
    {TWO_HUMPED, {1, .collapsed_sixths = 5}, 0, 90},
    {TWO_HUMPED_20, {1, .collapsed_sixths = 5}, 70, 99},
};

START_TEST(real_change_is_caught)
{
    const struct noise *noise = &noises[powers[_i].noise];
    struct change change = powers[_i].change;
    struct rates rates = simulate(noise, change, 0.05);

    printf("%s, times %g, %d in 6 collapsed: %.1f%% fail, and %.1f%% with --strict\n", noise->name,
           change.scale, change.collapsed_sixths, rates.failed, rates.failed_strictly);
    fflush(stdout);
    ck_assert_double_ge(rates.failed, powers[_i].least_failed);
    ck_assert_double_ge(rates.not_passed, powers[_i].least_not_passed);
}

START_TEST(strict_passes_only_what_is_steady)
{
    double failed = simulate(&noises[_i], unchanged, 0.1).failed_strictly;

    printf("%s, unchanged: %.1f%% fail with --strict --threshold 10\n", noises[_i].name, failed);
    fflush(stdout);
    ck_assert_int_eq(failed <= 5, _i == STEADY);
}

START_TEST(only_a_loss_past_the_threshold_fails)
{
    ck_assert_double_eq(simulate(&noises[STEADY], (struct change){0.85}, 0.25).failed, 0);
    ck_assert_double_le(simulate(&noises[STEADY], (struct change){1.5}, 0.05).failed, 5);
}

START_TEST(stopping_early_adds_no_false_alarms)
{
    double failed = simulate(&settling[_i], unchanged, 0).failed;

    printf("%s, unchanged: %.1f%% fail with a threshold of 0\n", settling[_i].name, failed);
    fflush(stdout);
    ck_assert_double_le(failed, 5);
}

/* A loss of just the threshold is the hardest to keep out. */
START_TEST(stopping_early_lets_no_more_losses_through)
{
    double passed = 100 - simulate(&settling[_i], (struct change){0.75}, 0.25).not_passed;

    printf("%s, times 0.75: %.1f%% pass --strict --threshold 25\n", settling[_i].name, passed);
    fflush(stdout);
    ck_assert_double_le(passed, 7); /* 5%, and the error of so few sweeps */
}

START_TEST(settled_sweeps_pass_a_strict_gate)
{
    struct noise unsettled = settling[_i];

    unsettled.settle = 0;

    double with = simulate(&settling[_i], unchanged, 0.25).failed_strictly;
    double without = simulate(&unsettled, unchanged, 0.25).failed_strictly;

    printf("%s, unchanged: %.1f%% fail --strict --threshold 25, and %.1f%% without --settle\n",
           unsettled.name, with, without);
    fflush(stdout);
    /* Where a third of the runs collapse, the budget is too small to know that share. */
    ck_assert_double_le(with, settling[_i].slowdown > 0 ? without : 10);
}

/* Neither the shift nor the collapses alone are past the threshold. */
START_TEST(shift_and_collapses_add_up)
{
    struct noise noise = {"steady", 18, 0.03};
    struct change change = {0.85, .collapsed_sixths = 1};

    ck_assert_double_ge(simulate(&noise, change, 0.25).not_passed, 99);
}

Suite *gate_suite(void)
{
    Suite *suite = suite_create("gate");
    TCase *tests = add_case(suite, "gate");

    tcase_set_tags(tests, "simulation");
    add_tests(tests, at_most_5_percent_of_unchanged_sweeps_fail, COUNT_OF(noises));
    add_tests(tests, real_change_is_caught, COUNT_OF(powers));
    add_tests(tests, strict_passes_only_what_is_steady, TWO_HUMPED + 1);
    add_tests(tests, only_a_loss_past_the_threshold_fails, 1);
    add_tests(tests, stopping_early_adds_no_false_alarms, COUNT_OF(settling));
    add_tests(tests, stopping_early_lets_no_more_losses_through, COUNT_OF(settling));
    add_tests(tests, settled_sweeps_pass_a_strict_gate, COUNT_OF(settling));
    add_tests(tests, shift_and_collapses_add_up, 1);
    return suite;
}
