/* The statistics behind reports and the regression gate. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* With fewer samples, not even their whole range holds the median with 95% confidence. */
enum { FEWEST_FOR_INTERVAL = 6 };

struct estimate {
    double median;
    double low, high; /* a distribution-free 95% interval, or NaN */
};

/* Sorts the values. All NaN if there are none. */
struct estimate estimate_median(double *values, size_t count);

/* The chance that Student's t with this many degrees of freedom exceeds t. */
double student_tail(double t, double freedom);

/* Welch's test, one-sided: the p-value for "second has the lower mean". NaN below 2 samples each.
 */
double welch_p(const double *first, size_t first_count, const double *second, size_t second_count);

/* Holm's correction for the number of tests, in place. A NaN is no test and stays. */
void holm_adjust(double *p_values, size_t count);
