/* One boot's share of a sweep with --against, as the sweep outside hands it to the emulated
 * machine. */
#pragma once

#include "harness/sweep/sweep.h"

/*
 * For the process that boots the machine. `wanted` has a '1' for each combination to run.
 * `calibration` may be NULL.
 */
void side_hand_over(char side, const char *wanted, const struct calibration *calibration);

/* Within the machine: false if this sweep is no side. Otherwise it keeps what is wanted. */
bool side_take_over(struct sweep *sweep, struct host *host);

/* Adds "against" to the record, if the sweep is a side. */
void side_mark(const struct sweep *sweep, const struct combination *combination, json_t *record);

/* Writes the records that its runs would begin with, and makes none. */
bool side_write_plan(const struct sweep *sweep, const struct host *host, struct error *error);
