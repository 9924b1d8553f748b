/* Prometheus's text format. Each metric describes the latest run, so each is a gauge. */
#pragma once

#include <stdio.h>

struct prometheus {
    FILE *out;
    const char *command;       /* each name begins with spinvisor_COMMAND_ */
    const char *const *labels; /* of every sample: a name, its value, and so on until NULL */
    const char *name, *help;   /* of the gauge that the next samples belong to */
};

/* Its heading is written with its first sample, if it has any. */
void prometheus_gauge(struct prometheus *writer, const char *name, const char *help);

/* Further labels follow, as in `labels`. A value that is not a number is left out. */
__attribute__((sentinel)) void prometheus_sample(struct prometheus *writer, double value, ...);

/* A gauge with one sample. */
void prometheus_single(struct prometheus *writer, const char *name, const char *help, double value);
