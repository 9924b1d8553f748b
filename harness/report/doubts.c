/* The notes under a table, on whatever makes it doubtful. */
#include "harness/base/memory.h"
#include "harness/report/report.h"

#define WIDE_INTERVAL 0.25         /* of the median */
#define TOLERATED_WORK_SPREAD 0.05 /* among the runs of one row */

static bool work_differs(struct samples counts)
{
    samples_sort(counts);
    if (!counts.count)
        return false;
    return counts.values[counts.count - 1] > (1 + TOLERATED_WORK_SPREAD) * counts.values[0] + 2;
}

void report_print_doubts(const struct summary *summary, const struct platform *platform,
                         enum format format, FILE *out)
{
    size_t prevented = 0;
    size_t few = 0;
    size_t wide = 0;
    size_t unequal = 0;
    size_t statuses[STATUS_INTERRUPTED + 1] = {0};
    const char *warning;
    json_t *count;

    for (size_t i = 0; i < platform->group_count; i++) {
        const struct group *group = summary->groups[platform->first_group + i];
        struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);

        prevented += group->prevented;
        few += group->run_count && group->run_count < FEWEST_FOR_INTERVAL;
        wide += rate.high - rate.low > WIDE_INTERVAL * rate.value;
        unequal += work_differs(group->samples[METRIC_HOLD_COUNT]) ||
                   work_differs(group->samples[METRIC_THINK_COUNT]);
        for (size_t status = 0; status < COUNT_OF(statuses); status++)
            statuses[status] += group->statuses[status];
    }
    for (size_t status = STATUS_OK + 1; status < COUNT_OF(statuses); status++)
        if (statuses[status])
            print_note(format, out, "Left out: %zu run(s) with status %s.", statuses[status],
                       status_names[status]);
    if (prevented)
        print_note(format, out, "Left out: %zu run(s) that could not start: %s.", prevented,
                   summary->limit);
    if (few)
        print_note(format, out, "Too few repeats in %zu row(s): a 95%% interval needs %d.", few,
                   FEWEST_FOR_INTERVAL);
    if (wide)
        print_note(format, out,
                   "Noisy: in %zu row(s) the interval is wider than a quarter of the median.",
                   wide);
    if (unequal)
        print_note(
            format, out,
            "In %zu row(s) the runs' calibrated work differs by over 5%%; see --calibration.",
            unequal);
    if (platform->runs_of_no_build && *text_at(platform->host, "kvm_build"))
        print_note(format, out,
                   "%zu run(s) do not name their build of KVM, and are taken to be of %s.",
                   platform->runs_of_no_build, text_at(platform->host, "kvm_build"));
    json_object_foreach (platform->warnings, warning, count)
        print_note(format, out, "In %lld of %zu runs: %s.", json_integer_value(count),
                   statuses[STATUS_OK], warning);
}
