/* The estimates and tests that reports and compare rest on. */
#include "harness/report/statistics.h"

#include "harness/base/memory.h"

#include <math.h>

static int ascending(const void *one, const void *other)
{
    return ORDER(*(const double *)one, *(const double *)other);
}

/* The largest k for which the kth value from each end brackets the median 95% of the time. */
static size_t interval_rank(size_t count)
{
    double n = (double)count;
    double tail = 0;

    for (size_t rank = 0;; rank++) {
        double k = (double)rank;

        tail += exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) - n * M_LN2);
        if (tail > 0.025)
            return rank;
    }
}

struct estimate estimate_median(double *values, size_t count)
{
    struct estimate estimate = {NAN, NAN, NAN};

    sort(values, count, sizeof *values, ascending);
    if (count)
        estimate.median = values[(count - 1) / 2] / 2 + values[count / 2] / 2;
    if (count >= FEWEST_FOR_INTERVAL) {
        size_t rank = interval_rank(count);

        estimate.low = values[rank - 1];
        estimate.high = values[count - rank];
    }
    return estimate;
}

/* The regularised incomplete beta function, by its continued fraction (DLMF 8.17.22). */
static double incomplete_beta(double x, double a, double b)
{
    enum { TERMS = 600 };
    bool mirrored = x > (a + 1) / (a + b + 2); /* the fraction converges fast only below this */
    double p = mirrored ? b : a;
    double q = mirrored ? a : b;
    double y = mirrored ? 1 - x : x;
    double fraction = 1;

    for (int term = TERMS; term > 0; term--) {
        double m = floor(term / 2.0);
        double top = term % 2 ? -(p + m) * (p + q + m) : m * (q - m);

        fraction = 1 + top * y / ((p + term - 1) * (p + term)) / fraction;
    }

    double value =
        exp(lgamma(p + q) - lgamma(p) - lgamma(q) + p * log(y) + q * log1p(-y)) / p / fraction;

    return mirrored ? 1 - value : value;
}

double student_tail(double t, double freedom)
{
    double tail = incomplete_beta(freedom / (freedom + t * t), freedom / 2, 0.5) / 2;

    return t > 0 ? tail : 1 - tail;
}

struct moments {
    double mean;
    double error; /* the variance of the mean */
};

static struct moments moments_of(const double *values, size_t count)
{
    double n = (double)count;
    double mean = 0;
    double squares = 0;

    for (size_t i = 0; i < count; i++)
        mean += (values[i] - mean) / (double)(i + 1);
    for (size_t i = 0; i < count; i++)
        squares += (values[i] - mean) * (values[i] - mean);
    return (struct moments){mean, squares / (n - 1) / n};
}

double welch_p(const double *first, size_t first_count, const double *second, size_t second_count)
{
    if (first_count < 2 || second_count < 2)
        return NAN;

    struct moments one = moments_of(first, first_count);
    struct moments other = moments_of(second, second_count);
    double error = one.error + other.error;

    if (!(error > 0))
        return one.mean > other.mean ? 0 : 1;
    return student_tail((one.mean - other.mean) / sqrt(error),
                        1 / (pow(one.error / error, 2) / (double)(first_count - 1) +
                             pow(other.error / error, 2) / (double)(second_count - 1)));
}

static int ascending_at(const void *one, const void *other)
{
    return ascending(*(double *const *)one, *(double *const *)other);
}

void holm_adjust(double *p_values, size_t count)
{
    AUTO_FREE double **tests = allocate(count, sizeof *tests);
    size_t test_count = 0;
    double highest = 0;

    for (size_t i = 0; i < count; i++)
        if (!isnan(p_values[i]))
            tests[test_count++] = &p_values[i];
    sort(tests, test_count, sizeof *tests, ascending_at);
    for (size_t i = 0; i < test_count; i++)
        *tests[i] = highest = fmax(highest, fmin(1, *tests[i] * (double)(test_count - i)));
}
