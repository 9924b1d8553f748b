/* The rows of guest/counters.h, as a table for the harness. */
#pragma once

#include "guest/counters.h"

enum counter_source {
    FROM_GUEST,   /* guest code adds to worker->counts[id] */
    FROM_KVM,     /* one of the vCPU's statistics in KVM */
    FROM_HARNESS, /* sample.c or result.c works it out */
};

/* Each text is optional. The last three show the count for each operation, and need a field. */
struct counter {
    enum counter_source source;
    const char *statistic; /* KVM's name for it */
    const char *field;     /* "result.NAME" or "exits.NAME" in the record, and in run's CSV */
    const char *label;     /* in run's summary */
    const char *column;    /* in report's CSV and JSON */
    const char *heading;   /* in report's tables */
};

extern const struct counter counters[COUNTERS];
