/* The statistics against known values, and the gate on seeded synthetic sweeps. */
#include "guest/workload.h"
#include "harness/base/memory.h"
#include "harness/report/compare.h"
#include "tests/unit/suites.h"

/* The ranks of the sign test's 95% interval, as in published tables. */
static const size_t ranks[][3] = {{6, 1, 6},   {8, 1, 8},   {9, 2, 8},
                                  {12, 3, 10}, {20, 6, 15}, {100, 40, 61}};

START_TEST(median_interval_has_the_tabled_ranks)
{
    size_t count = ranks[_i][0];
    double values[100];

    for (size_t i = 0; i < count; i++)
        values[i] = (double)(count - i);

    struct estimate estimate = estimate_median(values, count);

    ck_assert_double_eq(estimate.median, (double)(count + 1) / 2);
    ck_assert_double_eq(estimate.low, ranks[_i][1]);
    ck_assert_double_eq(estimate.high, ranks[_i][2]);
    ck_assert_double_nan(estimate_median(values, 5).low);
}

/* t, degrees of freedom, upper tail. */
static const double t_table[][3] = {
    {12.706205, 1, 0.025}, {2.919986, 2, 0.05},     {2.228139, 10, 0.025}, {4.143700, 10, 0.001},
    {2.749996, 30, 0.005}, {1.962339, 1000, 0.025}, {0, 5, 0.5},           {-2.015048, 5, 0.95}};

START_TEST(student_tail_matches_the_table)
{
    ck_assert_double_eq_tol(student_tail(t_table[_i][0], t_table[_i][1]), t_table[_i][2], 1e-6);
}

/* Student's sleep data, for which Welch's test gives t = 1.8608 and a two-sided p of 0.07939. */
START_TEST(welch_matches_a_known_result)
{
    const double first[] = {0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0};
    const double second[] = {1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4};

    ck_assert_double_eq_tol(2 * welch_p(second, 10, first, 10), 0.07939, 1e-5);
    ck_assert_double_nan(welch_p(first, 1, second, 10));
}

START_TEST(holm_matches_a_worked_example)
{
    double p[] = {0.01, 0.04, NAN, 0.03, 0.005};

    holm_adjust(p, COUNT_OF(p));
    ck_assert_double_eq_tol(p[0], 0.03, 1e-12);
    ck_assert_double_eq_tol(p[1], 0.06, 1e-12);
    ck_assert_double_nan(p[2]);
    ck_assert_double_eq_tol(p[3], 0.06, 1e-12);
    ck_assert_double_eq_tol(p[4], 0.02, 1e-12);
}

enum { CONFIGURATIONS = 15, SWEEPS = 200 };

static const struct noise {
    int repeats;
    double spread, outliers;
} noises[] = {{2, 0.1, 0}, {3, 0.2, 0}, {6, 0.1, 0}, {6, 0.03, 0.1}, {10, 0.3, 0.05}};

static double uniform(uint64_t *random)
{
    return (random_below(random, 1 << 30) + 0.5) / (1 << 30);
}

/* Log-normal throughput, with now and then a run that a neighbour has halved. */
static struct summary synthetic_sweep(uint64_t *random, struct noise noise, double first_scale)
{
    struct summary summary = {0};

    for (int run = 0; run < CONFIGURATIONS * noise.repeats; run++) {
        double radius = sqrt(-2 * log(uniform(random))),
               normal = radius * cos(2 * M_PI * uniform(random));
        double rate =
            1e5 * exp(noise.spread * normal) * (uniform(random) < noise.outliers ? 0.5 : 1);
        json_auto_t *record = json_pack("{ss s{ss si} s{sf}}", "status", "ok", "config", "lock",
                                        "tas", "ratio", run % CONFIGURATIONS, "result", "ops_per_s",
                                        run % CONFIGURATIONS ? rate : rate * first_scale);

        summary_add(&summary, record);
    }
    summary_sort(&summary, NULL);
    return summary;
}

static int flagged_sweeps(struct noise noise, double first_scale, double threshold)
{
    uint64_t random = 1;
    int flagged = 0;

    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        struct summary old = synthetic_sweep(&random, noise, 1),
                       new = synthetic_sweep(&random, noise, first_scale);
        struct comparison comparison = {.old = &old, .new = &new, .threshold = threshold};
        struct error error;

        ck_assert(compare_summaries(&comparison, &error) && comparison.count == CONFIGURATIONS);
        flagged += comparison.verdicts[VERDICT_SLOWER] > 0;
        free(comparison.pairs);
        summary_free(&old);
        summary_free(&new);
    }
    return flagged;
}

START_TEST(at_most_5_percent_of_unchanged_sweeps_are_flagged)
{
    ck_assert_int_le(flagged_sweeps(noises[_i], 1, 0), SWEEPS * 5 / 100);
}

START_TEST(clear_loss_is_flagged_only_past_the_threshold)
{
    struct noise quiet = {6, 0.03, 0};

    ck_assert_int_ge(flagged_sweeps(quiet, 0.85, 0.05), SWEEPS * 95 / 100);
    ck_assert_int_eq(flagged_sweeps(quiet, 0.85, 0.25), 0);
    ck_assert_int_le(flagged_sweeps(quiet, 1.5, 0.05), SWEEPS * 5 / 100);
}

Suite *statistics_suite(void)
{
    Suite *suite = suite_create("statistics");
    TCase *tests = add_case(suite, "statistics");

    add_tests(tests, median_interval_has_the_tabled_ranks, COUNT_OF(ranks));
    add_tests(tests, student_tail_matches_the_table, COUNT_OF(t_table));
    add_tests(tests, welch_matches_a_known_result, 1);
    add_tests(tests, holm_matches_a_worked_example, 1);
    add_tests(tests, at_most_5_percent_of_unchanged_sweeps_are_flagged, COUNT_OF(noises));
    add_tests(tests, clear_loss_is_flagged_only_past_the_threshold, 1);
    return suite;
}
