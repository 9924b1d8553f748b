/* What all the Check suites share. Check has no notion of a skip, so that is added here. */
#pragma once

#include "guest/lock.h"

#include <check.h>
#include <string.h>

/* Runs a null-terminated list, prints "N passed, N failed, N skipped" and gives the exit status. */
int run_suites(Suite **suites);

TCase *add_case(Suite *suite, const char *name);

/* A feature that is named in $TEST_REQUIRE must be there, so the lab cannot pass by skipping. */
void note_skip(const char *feature, const char *reason);

#define SKIP_UNLESS(condition, feature, reason) \
    do { \
        if (!(condition)) { \
            note_skip(feature, reason); \
            return; \
        } \
    } while (0)

#define assert_contains(text, part) \
    ck_assert_msg(strstr(text, part), "'%s' is not in '%s'", part, text)

/* The registered locks that are not wrong on purpose. */
int sound_lock_count(void);
const struct lock_type *sound_lock(int index);
