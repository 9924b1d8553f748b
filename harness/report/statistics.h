/* The tests behind the regression gate. */
#pragma once

#include "harness/report/estimate.h"

struct moments {
    double count, mean, variance;
};

struct moments moments_of(struct samples samples);

/* Of the share of the median that each run lost, taking only those below half of it. */
struct moments collapse_losses(struct samples rates);

/* The chance that Student's t with this many degrees of freedom exceeds t. */
double student_tail(double t, double freedom);

/* Welch's test, one-sided: the p-value for "second has the lower mean". NaN under 2 samples. */
double welch_p(struct moments first, struct moments second);

/* How far the true difference of the means may lie above the one seen, but for this chance. */
double welch_margin(struct moments first, struct moments second, double tail);

/* So many of so many runs. */
struct part {
    double some, all;
};

/* Fisher's exact test, one-sided: the p-value for "second has the greater share". */
double fisher_p(struct part first, struct part second);

/* The widest gap between neighbouring values, and the value below it. It sorts the samples. */
struct gap {
    double width, below;
};

struct gap widest_gap(struct samples samples);

/* Holm's correction for the number of tests, in place. A NaN is no test and stays. */
void holm_adjust(double *p_values, size_t count);
