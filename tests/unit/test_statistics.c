/* The statistics against known values, and their intervals by simulation. */
#include "harness/base/memory.h"
#include "harness/report/statistics.h"
#include "tests/unit/noise.h"
#include "tests/unit/suites.h"

/* The ranks of the sign test's 95% interval, as in published tables. */
static const struct {
    size_t count, low, high;
} ranks[] = {{6, 1, 6}, {8, 1, 8}, {9, 2, 8}, {12, 3, 10}, {20, 6, 15}, {100, 40, 61}};

START_TEST(median_interval_has_the_tabled_ranks)
{
    size_t count = ranks[_i].count;
    double values[100];

    for (size_t i = 0; i < count; i++)
        values[i] = (double)(count - i);

    struct estimate estimate = estimate_median((struct samples){values, count});

    ck_assert_double_eq(estimate.value, (double)(count + 1) / 2);
    ck_assert_double_eq(estimate.low, ranks[_i].low);
    ck_assert_double_eq(estimate.high, ranks[_i].high);
    ck_assert_double_nan(estimate_median((struct samples){values, 5}).low);
}

static const struct {
    double t, freedom, upper_tail;
} t_table[] = {{12.706205, 1, 0.025}, {2.919986, 2, 0.05},   {2.228139, 10, 0.025},
               {4.143700, 10, 0.001}, {2.749996, 30, 0.005}, {1.962339, 1000, 0.025},
               {0, 5, 0.5},           {-2.015048, 5, 0.95}};

START_TEST(student_tail_matches_the_table)
{
    ck_assert_double_eq_tol(student_tail(t_table[_i].t, t_table[_i].freedom),
                            t_table[_i].upper_tail, 1e-6);
}

/* Student's sleep data, for which Welch's test gives t = 1.8608 and a two-sided p of 0.07939. */
START_TEST(welch_matches_a_known_result)
{
    double first[] = {0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0};
    double second[] = {1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4};

    ck_assert_double_eq_tol(2 * welch_p(moments_of((struct samples){second, 10}),
                                        moments_of((struct samples){first, 10})),
                            0.07939, 1e-5);
    /* R's t.test gives -3.3654832 to 0.2054832. */
    ck_assert_double_eq_tol(welch_margin(moments_of((struct samples){first, 10}),
                                         moments_of((struct samples){second, 10}), 0.025),
                            1.7854832, 1e-4);
    ck_assert_double_nan(
        welch_p(moments_of((struct samples){first, 1}), moments_of((struct samples){second, 10})));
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

/* The lady tasting tea: 1 in 70 for four cups right, and 17 in 70 for three. */
START_TEST(fisher_matches_a_known_result)
{
    ck_assert_double_eq_tol(fisher_p((struct part){0, 4}, (struct part){4, 4}), 1.0 / 70, 1e-12);
    ck_assert_double_eq_tol(fisher_p((struct part){1, 4}, (struct part){3, 4}), 17.0 / 70, 1e-12);
}

START_TEST(share_has_wilsons_interval)
{
    ck_assert_double_eq_tol(estimate_share(81, 263).low, 0.2553, 1e-4);
    ck_assert_double_eq_tol(estimate_share(81, 263).high, 0.3662, 1e-4);
}

static struct estimate noisy_median(uint64_t *random, double median, size_t runs)
{
    double values[30];

    for (size_t i = 0; i < runs; i++)
        values[i] = median * exp(0.2 * normal(random));
    return estimate_median((struct samples){values, runs});
}

static const size_t run_counts[] = {2, 3, 5, 6, 7, 10, 30};

START_TEST(ratios_interval_holds_the_truth_19_times_in_20)
{
    enum { TRIALS = 4000 };
    uint64_t random = 1;
    int held = 0;
    int held_twice_the_truth = 0;

    for (int trial = 0; trial < TRIALS; trial++) {
        struct estimate over = noisy_median(&random, 3, run_counts[_i]);
        struct estimate ratio = estimate_ratio(over, noisy_median(&random, 1, run_counts[_i]));

        held += ratio.low <= 3 && 3 <= ratio.high;
        held_twice_the_truth += 6 <= ratio.high;
    }
    ck_assert_int_ge(held, TRIALS * 0.94);
    if (run_counts[_i] >= FEWEST_FOR_INTERVAL)
        ck_assert_int_le(held_twice_the_truth, TRIALS * 0.05);
}

Suite *statistics_suite(void)
{
    Suite *suite = suite_create("statistics");
    TCase *tests = add_case(suite, "statistics");

    add_tests(tests, median_interval_has_the_tabled_ranks, COUNT_OF(ranks));
    add_tests(tests, student_tail_matches_the_table, COUNT_OF(t_table));
    add_tests(tests, welch_matches_a_known_result, 1);
    add_tests(tests, holm_matches_a_worked_example, 1);
    add_tests(tests, fisher_matches_a_known_result, 1);
    add_tests(tests, share_has_wilsons_interval, 1);
    add_tests(tests, ratios_interval_holds_the_truth_19_times_in_20, COUNT_OF(run_counts));
    return suite;
}
