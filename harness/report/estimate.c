/* Medians, and the ratios, means and shares that reports and studies quote. */
#include "harness/report/estimate.h"

#include "harness/base/memory.h"

static int ascending(const void *one, const void *other)
{
    return ORDER(*(const double *)one, *(const double *)other);
}

void samples_sort(struct samples samples)
{
    sort(samples.values, samples.count, sizeof *samples.values, ascending);
}

size_t samples_at_least(struct samples sorted, double least)
{
    size_t low = 0, high = sorted.count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (sorted.values[middle] < least)
            low = middle + 1;
        else
            high = middle;
    }
    return sorted.count - low;
}

bool samples_are_equal(struct samples one, struct samples other)
{
    samples_sort(one);
    samples_sort(other);
    for (size_t i = 0; i < one.count && i < other.count; i++)
        if (ORDER(one.values[i], other.values[i]))
            return false;
    return one.count == other.count;
}

double median_of(struct samples samples)
{
    samples_sort(samples);
    if (!samples.count)
        return NAN;
    return samples.values[(samples.count - 1) / 2] / 2 + samples.values[samples.count / 2] / 2;
}

double log_choose(double n, double k)
{
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1);
}

static double chance_of_heads(size_t heads, size_t tosses)
{
    return exp(log_choose((double)tosses, (double)heads) - (double)tosses * M_LN2);
}

/* The z that a standard normal variable exceeds with this chance. */
static double normal_quantile(double tail)
{
    double z = 0;

    for (int halvings = 0; halvings < 32; halvings++)
        if (erfc((z + ldexp(8, -halvings)) / M_SQRT2) / 2 > tail)
            z += ldexp(8, -halvings);
    return z;
}

/*
 * The median lies below the kth lowest value if fewer than k values do, as with tosses of a coin.
 * The distance between the kth from each end also gives its standard error (Price and Bonett,
 * 2002).
 */
struct estimate estimate_median(struct samples samples)
{
    static const double student_95[FEWEST_FOR_INTERVAL] = {[2] = 12.71, 4.30, 3.18, 2.78};
    struct estimate estimate = NO_ESTIMATE;
    size_t count = samples.count;

    estimate.value = median_of(samples);
    if (count < 2)
        return estimate;

    double tail = chance_of_heads(0, count);
    size_t rank = 1;

    while (tail + chance_of_heads(rank, count) <= 0.025)
        tail += chance_of_heads(rank++, count);

    double low = samples.values[rank - 1];
    double high = samples.values[count - rank];

    estimate.log_error = log(high / low) / (2 * normal_quantile(tail));
    if (count < FEWEST_FOR_INTERVAL) {
        estimate.log_error *= student_95[count] / Z_95; /* it rests on so few runs itself */
    } else {
        estimate.low = low;
        estimate.high = high;
    }
    return estimate;
}

static struct estimate with_log_error(double value, double log_error)
{
    double factor = exp(Z_95 * log_error);

    return (struct estimate){value, value / factor, value * factor, log_error};
}

struct estimate estimate_ratio(struct estimate over, struct estimate under)
{
    double log_error = hypot(over.log_error, under.log_error);
    double value = over.value / under.value;

    /* A run that counted nothing has no logarithm, so the two intervals' ends must do. */
    if (!isfinite(log_error))
        return (struct estimate){value, over.low / under.high, over.high / under.low, NAN};
    return with_log_error(value, log_error);
}

struct estimate estimate_mean(const struct estimate *items, size_t count)
{
    double sum = 0;
    double error = 0;

    for (size_t i = 0; i < count; i++) {
        sum += items[i].value;
        error = hypot(error, items[i].value * items[i].log_error);
    }
    return with_log_error(sum / (double)count, error / sum);
}

/* Unlike fmin, it does not pass over a NaN. */
static double least(double one, double other)
{
    return isnan(one) || one < other ? one : other;
}

struct estimate estimate_least(struct estimate one, struct estimate other)
{
    return (struct estimate){least(one.value, other.value), least(one.low, other.low),
                             least(one.high, other.high), NAN};
}

/* Wilson's interval. */
struct estimate estimate_share(double part, double whole)
{
    double square = Z_95 * Z_95;
    double middle = (part + square / 2) / (whole + square);
    double half = Z_95 * sqrt(part * (whole - part) / whole + square / 4) / (whole + square);
    double low = part > 0 ? middle - half : 0;

    return (struct estimate){part / whole, low, fmin(1, middle + half), NAN};
}

struct short_text estimate_text(struct estimate estimate, const char *unit)
{
    if (!isfinite(estimate.value))
        return short_text("n/a");
    if (!isfinite(estimate.low + estimate.high))
        return short_text("%s%s", rounded(estimate.value).text, unit);
    return short_text("%s%s (%s to %s)", rounded(estimate.value).text, unit,
                      rounded(estimate.low).text, rounded(estimate.high).text);
}
