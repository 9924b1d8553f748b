/* explorer: the test suite. explorer LOCK: one lock. explorer LOCK CASE SCHEDULE: a replay. */
#include "tests/explorer/cases.h"
#include "tests/explorer/fold.h"
#include "tests/support/suite.h"

#include <stdlib.h>

static bool show_replay(const struct lock_type *type, const char *case_name, const char *schedule)
{
    char *text;
    size_t bytes;
    FILE *trace = open_memstream(&text, &bytes);
    const char *failure = replay_case(type, case_name, schedule, trace);

    fclose(trace);
    print_folded(text, stdout);
    free(text);
    puts(failure ? failure : "nothing went wrong");
    return !failure;
}

/* For guest/linux/coverage/run. Only a lock that is built for coverage has any. */
static void print_lines_run(void)
{
    unsigned count = 0;

    for (unsigned line = 0; line < LOCK_LINES; line++)
        if (sim_lines_run[line])
            printf("%s %u", count++ ? "" : "lines run:", line);
    if (count)
        putchar('\n');
}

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
    if (argc == 4)
        return !show_replay(type, argv[2], argv[3]);

    setlinebuf(stdout); /* a lock can crash this program */

    struct verdict verdict = explore_lock(type, stdout);

    if (verdict.finding.failure) {
        printf("%s. Replay it with:\n%s %s %s %s\n", verdict.finding.failure, argv[0], type->name,
               verdict.case_name, verdict.finding.schedule);
        return 1;
    }
    print_lines_run();
    printf("%s passed every case\n", type->name);
    return 0;
}
