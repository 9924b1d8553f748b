/*
 * Writes a score as Prometheus metrics. Only a check that passed or failed has a sample of its own.
 * The other checks count only in the totals.
 */
#include "harness/smoke/metrics.h"

#include "harness/base/prometheus.h"

#include <time.h>

static void put_totals(struct prometheus *writer, const struct score *score)
{
    const struct {
        const char *result;
        size_t count;
    } totals[] = {{"passed", score->passes},
                  {"failed", score->failures},
                  {"todo", score->todos},
                  {"skipped", score->skips},
                  {"not_run", score->not_run}};

    prometheus_gauge(writer, "checks", "Checks, by their result.");
    for (size_t i = 0; i < COUNT_OF(totals); i++)
        prometheus_sample(writer, (double)totals[i].count, "result", totals[i].result, NULL);
    prometheus_single(writer, "retried_checks", "Checks that passed only when tried again.",
                      (double)score->retried);
    prometheus_single(writer, "unjudged_checks", "Skipped checks that may have failed.",
                      (double)score->unjudged);
}

void metrics_print(const struct score *score, int exit_status, FILE *out)
{
    struct prometheus writer = {.out = out, .command = score->command};

    prometheus_single(&writer, "success", "Whether the exit status was 0.", exit_status == 0);
    prometheus_single(&writer, "exit_status", "1 is a failure, and 77 is no verdict.", exit_status);
    prometheus_single(&writer, "timestamp_seconds", "When it ended.", (double)time(NULL));
    put_totals(&writer, score);
    prometheus_gauge(&writer, "known_bug", "A known bug that this kernel has.");
    for (enum bug bug = BUG_NONE + 1; bug < BUGS; bug++)
        if (score_matched_bug(score, bug))
            prometheus_sample(&writer, 1, "bug", bug_names(NULL, bug), NULL);
    prometheus_gauge(&writer, "check_success", "Whether a check that was judged passed.");
    for (size_t i = 0; i < score->count; i++) {
        const struct test_point *point = &score->points[i];

        if (point->outcome.kind == OUTCOME_PASS || point->outcome.kind == OUTCOME_FAIL)
            prometheus_sample(&writer, point->outcome.kind == OUTCOME_PASS, "mode",
                              point->mode.text, "check", point->name, NULL);
    }
    prometheus_gauge(
        &writer, "occurrences",
        "How often a torture event happened. For event=none, the total number of wake-ups.");
    for (size_t i = 0; i < score->count; i++)
        if (score->points[i].occurrences)
            prometheus_sample(&writer, (double)score->points[i].occurrences, "event",
                              score->points[i].name, NULL);
}
