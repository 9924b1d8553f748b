/* Runs Check suites, and counts their skips. */
#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { LIMIT_SECONDS = 120 };

static int *skips; /* shared with the forked tests, which run one at a time */

void note_skip(int index, const char *reason)
{
    printf("skipped: %s:%d: %s\n", tcase_name(), index, reason);
    fflush(stdout);
    ++*skips;
}

void add_tests(TCase *tests, const TTest *test, int count)
{
    const char *only = getenv("TEST_ONLY");
    const char *except = getenv("TEST_EXCEPT");
    char listed[256];

    for (int i = 0; i < count; i++) {
        snprintf(listed, sizeof listed, " %s:%d ", test->name, i);
        if (except && strstr(except, listed))
            continue;
        if (!only || strstr(only, listed))
            tcase_add_loop_test(tests, test, i, i + 1);
    }
}

TCase *add_case(Suite *suite, const char *name)
{
    TCase *tests = tcase_create(name);

    tcase_set_timeout(tests, LIMIT_SECONDS);
    suite_add_tcase(suite, tests);
    return tests;
}

int run_suites(Suite **suites)
{
    SRunner *runner = srunner_create(NULL);

    skips = mmap(NULL, sizeof *skips, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    for (; *suites; suites++)
        srunner_add_suite(runner, *suites);
    srunner_run_all(runner, CK_ENV);

    int ran = srunner_ntests_run(runner), failed = srunner_ntests_failed(runner);

    printf("%d passed, %d failed, %d skipped\n", ran - failed - *skips, failed, *skips);
    srunner_free(runner);
    return failed || !ran;
}

bool any_lock(const struct lock_type *type)
{
    (void)type;
    return true;
}

const struct lock_type *sound_lock(lock_filter *filter, int index)
{
    for (size_t i = 0; lock_at(i); i++) {
        const struct lock_type *type = lock_at(i);

        if (type->faulty || !filter(type))
            continue;
        if (index == 0)
            return type;
        index--;
    }
    return NULL;
}

int sound_lock_count(lock_filter *filter)
{
    int count = 0;

    while (sound_lock(filter, count))
        count++;
    return count;
}
