/* When sweep --settle has run a combination often enough, and what it says of the rest. */
#pragma once

#include "harness/sweep/sweep.h"

/* Whether these rates' 95% interval is at most `width`, a share of their median. */
bool rates_are_settled(struct samples rates, double width);

bool settle_wants_run(const struct sweep *sweep, const struct combination *combination);
size_t settle_count_wanted(const struct sweep *sweep);

/* One line for each combination that has not settled. */
void settle_print_wanted(const struct sweep *sweep, FILE *out);
