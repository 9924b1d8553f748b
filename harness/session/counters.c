/* Builds the table of counters from the rows in guest/counters.h. */
#include "harness/session/counters.h"

#define COUNTER_ROW(name, ...) [COUNTER_##name] = {.source = __VA_ARGS__},

const struct counter counters[COUNTERS] = {EACH_COUNTER(COUNTER_ROW)};
