/* What the explorer puts every lock through. */
#pragma once

#include "tests/explorer/search.h"

#include <check.h>

enum { CASE_NAME_BYTES = 64 };

struct verdict {
    struct finding finding;
    char case_name[CASE_NAME_BYTES];
};

/* Every count of spins is 1, so that each slow path is a step or two away. */
struct setup setup_for(const struct lock_type *type);

/* Stops at the first case that fails. The log, if any, gets a line for each case. */
struct verdict explore_lock(const struct lock_type *type, FILE *log);

/* Gives the failure that the schedule leads to, or NULL. */
const char *replay_case(const struct lock_type *type, const char *case_name, const char *schedule,
                        FILE *trace);

Suite *explorer_suite(void);
