/* What all the Check suites share. Check has no notion of a skip, so that is added here. */
#pragma once

#include "guest/lock.h"

#include <check.h>
#include <string.h>

/* Runs a null-terminated list, prints "N passed, N failed, N skipped" and gives the exit status. */
int run_suites(Suite **suites);

TCase *add_case(Suite *suite, const char *name);

/* Adds a test for each _i below `count`. $TEST_ONLY and $TEST_EXCEPT list them as " NAME:_i ". */
void add_tests(TCase *tests, const TTest *test, int count);

/* Prints "skipped: NAME:_i: reason", from which tests/run knows what to try under an emulator. */
void note_skip(int index, const char *reason);

#define SKIP_UNLESS(condition, reason) \
    do { \
        if (!(condition)) { \
            note_skip(_i, reason); \
            return; \
        } \
    } while (0)

#define assert_contains(text, part) \
    ck_assert_msg(strstr(text, part), "'%s' is not in '%s'", part, text)

/* The registered locks that are not wrong on purpose, and that the filter takes. */
typedef bool lock_filter(const struct lock_type *type);
lock_filter any_lock;
int sound_lock_count(lock_filter *filter);
const struct lock_type *sound_lock(lock_filter *filter, int index);
