/* --limit: the highest ratio at which each lock stays within some limits. */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

/* "p99-op=5ms,steal=10%". A null text sets no limit. */
bool limits_parse(const char *text, struct limits *limits, struct error *error);

/* For a sorted summary. It fills in what CSV and JSON show. */
void limits_apply(struct summary *summary, struct limits limits);

void limits_print(const struct summary *summary, enum format format, FILE *out);
