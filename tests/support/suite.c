#include "tests/support/suite.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

enum { REASONS = 32, LIMIT_SECONDS = 120 };

/* Shared with the forked tests, which run one at a time. */
static struct skip {
    char reason[256];
    int count;
} * skips;

void note_skip(const char *feature, const char *reason)
{
    const char *required = getenv("TEST_REQUIRE");
    struct skip *skip = skips;

    ck_assert_msg(!required || !strstr(required, feature), "%s is required, but %s", feature,
                  reason);
    while (skip + 1 < skips + REASONS && skip->count &&
           strncmp(skip->reason, reason, sizeof skip->reason - 1) != 0)
        skip++;
    snprintf(skip->reason, sizeof skip->reason, "%s", reason);
    skip->count++;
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
    int skipped = 0;

    skips = mmap(NULL, REASONS * sizeof *skips, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
                 -1, 0);
    for (; *suites; suites++)
        srunner_add_suite(runner, *suites);
    srunner_run_all(runner, CK_ENV);

    int ran = srunner_ntests_run(runner), failed = srunner_ntests_failed(runner);

    for (int i = 0; i < REASONS && skips[i].count; i++) {
        printf("skipped %d: %s\n", skips[i].count, skips[i].reason);
        skipped += skips[i].count;
    }
    printf("%d passed, %d failed, %d skipped\n", ran - failed - skipped, failed, skipped);
    srunner_free(runner);
    return failed || !ran;
}

const struct lock_type *sound_lock(int index)
{
    for (size_t i = 0; lock_at(i); i++)
        if (!lock_at(i)->faulty && !index--)
            return lock_at(i);
    return NULL;
}

int sound_lock_count(void)
{
    int count = 0;

    while (sound_lock(count))
        count++;
    return count;
}
