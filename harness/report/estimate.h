/* Figures with their 95% intervals. docs/statistics.md gives the methods. */
#pragma once

#include "harness/base/units.h"

#include <math.h>
#include <stddef.h>

#define Z_95 1.959964

/* With fewer samples, not even their whole range holds the median with 95% confidence. */
enum { FEWEST_FOR_INTERVAL = 6 };

/* The runs' values of one quantity. */
struct samples {
    double *values;
    size_t count;
};

struct estimate {
    double value;
    double low, high; /* NaN if there are too few runs */
    double log_error; /* the standard error of its logarithm, which gives ratios their intervals */
};

#define NO_ESTIMATE ((struct estimate){NAN, NAN, NAN, NAN})

/* Both sort the samples, and give NaN if there are none. */
struct estimate estimate_median(struct samples samples);
double median_of(struct samples samples);

/* These take their arguments to be independent. */
struct estimate estimate_ratio(struct estimate over, struct estimate under);
struct estimate estimate_mean(const struct estimate *items, size_t count);

/* Of several ratios, the least is above 1 just when all are, and below just when any is. */
struct estimate estimate_least(struct estimate one, struct estimate other);

/* The share that so many events are of all. */
struct estimate estimate_share(double part, double whole);

/* "1.56x (1.40 to 1.71)", or without the brackets if there is no interval. */
struct short_text estimate_text(struct estimate estimate, const char *unit);

void samples_sort(struct samples samples);
size_t samples_at_least(struct samples sorted, double least);     /* how many are */
bool samples_are_equal(struct samples one, struct samples other); /* it sorts both */

/* The natural logarithm of the binomial coefficient. */
double log_choose(double n, double k);
