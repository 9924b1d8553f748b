/* The value of a setting in a record, as reports show it and sort it. */
#pragma once

#include "harness/records/record.h"

/* The caller frees the text. */
char *value_text(const json_t *config, enum flag_id id);

/* The key for sorting, or NaN for text. Times sort before counts of spins, and inf after both. */
double value_number(const json_t *config, enum flag_id id);

bool tunable_is_preset(const char *lock, const char *workload, const char *name, const char *value);
