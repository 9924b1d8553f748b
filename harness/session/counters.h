/* Describes each counter of guest/counters.h: where its value comes from, and where it is shown. */
#pragma once

#include "guest/counters.h"

enum counter_source {
    FROM_GUEST,   /* guest code adds to worker->counts[id] */
    FROM_KVM,     /* one of the vCPU's statistics in KVM */
    FROM_HARNESS, /* sample.c or result.c computes the value */
};

/*
 * Any of the strings may be NULL. `label`, `column` and `heading` each show the count per
 * operation, and each requires a `field`.
 */
struct counter {
    enum counter_source source;
    const char *statistic; /* the name of KVM's statistic */
    const char *field;   /* "result.NAME" or "exits.NAME" in the record, and in the CSV of `run` */
    const char *label;   /* the name in the summary of `run` */
    const char *column;  /* the name in the CSV and JSON of `report` */
    const char *heading; /* the name in the tables of `report` */
};

extern const struct counter counters[COUNTERS];
