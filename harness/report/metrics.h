/* The figures that reports take from each record. */
#pragma once

#include "harness/records/record.h"

enum metric {
    METRIC_OPS_PER_S,
    METRIC_P50,
    METRIC_P90,
    METRIC_P99,
    METRIC_P999,
    METRIC_P9999,
    METRIC_MAX_WAIT,
    METRIC_JAIN,
    METRIC_OUT_OF_ORDER,
    METRIC_CPU_PER_OP,
    METRIC_HALT_EXITS,
    METRIC_KICK,
    METRIC_KICK_TO_WAKE,
    METRIC_STALLED, /* one for each cause */
    METRIC_HOLD_COUNT = METRIC_STALLED + 4,
    METRIC_THINK_COUNT,
    METRIC_HALTS,
    METRIC_KICKS,
    METRIC_OP_P50,
    METRIC_OP_P99,
    METRIC_MAX_OP,
    METRIC_IDLE_WAKE,
    METRIC_SHOOTDOWN_P50,
    METRIC_SHOOTDOWN_P99,
    METRIC_NEIGHBOUR_OPS_PER_S, /* these two are sums over the neighbours */
    METRIC_NEIGHBOUR_CPU_SHARE,
    METRIC_THROTTLED,
    METRIC_CONTROL,
    METRIC_PLE_NEEDED,
    METRIC_PLE_CHANCE,
    METRIC_YIELD_NEEDED,
    METRIC_YIELD_CHANCE,
    METRIC_STEAL,
    METRIC_BOOSTS_NEEDED,  /* of PLE exits and yields together */
    METRIC_MAX_WAIT_BOUND, /* these three are the most that the figure can be: see group_is_cut */
    METRIC_MAX_OP_BOUND,
    METRIC_OP_P99_BOUND,
    METRIC_FIRST_PER_OP, /* one for each counter */
    METRICS = METRIC_FIRST_PER_OP + COUNTERS,
};

/* A counter over the operations. It has samples if the counter has a column or a heading. */
#define PER_OP(counter) ((enum metric)(METRIC_FIRST_PER_OP + (counter)))

/* The metric's name in CSV and JSON, or NULL if it is not in them. */
const char *metric_name(enum metric metric);

/* NaN if the record lacks the metric. */
double metric_of(const json_t *record, enum metric metric);
