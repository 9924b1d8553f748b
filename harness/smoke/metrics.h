/* Prints the outcome of smoke or torture as Prometheus metrics. */
#pragma once

#include "harness/smoke/score.h"

void metrics_print(const struct score *score, int exit_status, FILE *out);
