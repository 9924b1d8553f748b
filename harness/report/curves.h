/* Two plots show one run of a group, and not a median. These copy its points from the record. */
#pragma once

#include "harness/report/summary.h"

void curves_keep_shares(struct group *group, const json_t *record);
void curves_keep_rates(struct group *group, const json_t *record);
