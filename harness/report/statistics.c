/* Welch's and Fisher's tests, and Holm's correction. */
#include "harness/report/statistics.h"

#include "harness/base/memory.h"

#include <math.h>

/* The regularised incomplete beta function, by its continued fraction (DLMF 8.17.22). */
static double incomplete_beta(double x, double a, double b)
{
    int terms = 24 + (int)(6 * sqrt(a + b));   /* enough for 9 digits */
    bool mirrored = x > (a + 1) / (a + b + 2); /* the fraction converges fast only below this */
    double p = mirrored ? b : a;
    double q = mirrored ? a : b;
    double y = mirrored ? 1 - x : x;
    double fraction = 1;

    for (int term = terms; term > 0; term--) {
        double m = floor(term / 2.0);
        double top = term % 2 ? -(p + m) * (p + q + m) : m * (q - m);

        fraction = 1 + top * y / ((p + term - 1) * (p + term)) / fraction;
    }

    double log_beta = lgamma(p) + lgamma(q) - lgamma(p + q);
    double value = exp(p * log(y) + q * log1p(-y) - log_beta) / p / fraction;

    return mirrored ? 1 - value : value;
}

double student_tail(double t, double freedom)
{
    double tail = incomplete_beta(freedom / (freedom + t * t), freedom / 2, 0.5) / 2;

    return t > 0 ? tail : 1 - tail;
}

struct moments moments_of(struct samples samples)
{
    double count = (double)samples.count;
    double mean = 0;
    double squares = 0;

    for (size_t i = 0; i < samples.count; i++)
        mean += (samples.values[i] - mean) / (double)(i + 1);
    for (size_t i = 0; i < samples.count; i++)
        squares += pow(samples.values[i] - mean, 2);
    return (struct moments){count, mean, squares / (count - 1)};
}

struct moments collapse_losses(struct samples rates)
{
    AUTO_FREE double *losses = allocate(rates.count, sizeof *losses);
    double median = median_of(rates);

    for (size_t i = 0; i < rates.count; i++)
        losses[i] = rates.values[i] < median / 2 ? 1 - rates.values[i] / median : 0;
    return moments_of((struct samples){losses, rates.count});
}

static double variance_of_difference(struct moments first, struct moments second)
{
    return first.variance / first.count + second.variance / second.count;
}

static double welch_freedom(struct moments first, struct moments second)
{
    double variance = variance_of_difference(first, second);
    double first_part = pow(first.variance / first.count / variance, 2) / (first.count - 1);
    double second_part = pow(second.variance / second.count / variance, 2) / (second.count - 1);

    return 1 / (first_part + second_part);
}

double welch_p(struct moments first, struct moments second)
{
    double variance = variance_of_difference(first, second);

    if (first.count < 2 || second.count < 2)
        return NAN;
    if (!(variance > 0))
        return first.mean > second.mean ? 0 : 1;
    return student_tail((first.mean - second.mean) / sqrt(variance), welch_freedom(first, second));
}

double welch_margin(struct moments first, struct moments second, double tail)
{
    double variance = variance_of_difference(first, second);
    double t = 0;

    if (first.count < 2 || second.count < 2)
        return NAN;
    for (int power = 24; power > -16 && variance > 0; power--)
        if (student_tail(t + ldexp(1, power), welch_freedom(first, second)) > tail)
            t += ldexp(1, power);
    return t * sqrt(variance);
}

double fisher_p(struct part first, struct part second)
{
    double log_ways = log_choose(first.all + second.all, first.some + second.some);
    long most_moved = lround(fmin(first.some, second.all - second.some));
    double p = 0;

    for (long moved = 0; moved <= most_moved; moved++)
        p += exp(log_choose(first.all, first.some - (double)moved) +
                 log_choose(second.all, second.some + (double)moved) - log_ways);
    return p;
}

struct gap widest_gap(struct samples samples)
{
    struct gap widest = {0, 0};

    samples_sort(samples);
    for (size_t i = 1; i < samples.count; i++)
        if (samples.values[i] - samples.values[i - 1] > widest.width)
            widest = (struct gap){samples.values[i] - samples.values[i - 1], samples.values[i - 1]};
    return widest;
}

static int ascending_at(const void *one, const void *other)
{
    return ORDER(**(double *const *)one, **(double *const *)other);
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
    for (size_t i = 0; i < test_count; i++) {
        highest = fmax(highest, *tests[i] * (double)(test_count - i));
        *tests[i] = fmin(1, highest);
    }
}
