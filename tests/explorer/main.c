/* explorer: the test suite. explorer LOCK: one lock. explorer LOCK CASE SCHEDULE: a replay. */
#include "tests/explorer/cases.h"
#include "tests/support/suite.h"

int main(int argc, char **argv)
{
    if (argc == 1)
        return run_suites((Suite *[]){explorer_suite(), NULL});

    const struct lock_type *type = lock_named(argv[1]);

    if (!type || (argc != 2 && argc != 4)) {
        fprintf(stderr,
                "usage: %s [LOCK [CASE SCHEDULE]], with a lock from spinvisor list\n"
                "Linux's locks need LINUX=TREE or LINUX_BASE=TREE on every make.\n",
                argv[0]);
        return 2;
    }
    if (argc == 4) {
        const char *failure = replay_case(type, argv[2], argv[3], stdout);

        puts(failure ? failure : "nothing went wrong");
        return failure != NULL;
    }

    struct verdict verdict = explore_lock(type, stdout);

    if (verdict.finding.failure)
        printf("%s. Replay it with:\n%s %s %s %s\n", verdict.finding.failure, argv[0], type->name,
               verdict.case_name, verdict.finding.schedule);
    else
        printf("%s passed every case\n", type->name);
    return verdict.finding.failure != NULL;
}
