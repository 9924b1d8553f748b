/* The rule for stopping. tests/unit/test_gate.c shows what it does to compare's errors. */
#include "harness/sweep/settle.h"

#include "harness/base/memory.h"
#include "harness/report/statistics.h"

/* The wider of two 95% intervals: the median's, and that of what collapses cost. */
static double width_of(struct samples rates)
{
    struct estimate rate = estimate_median(rates);
    struct moments losses = collapse_losses(rates);

    if (rates.count < FEWEST_FOR_INTERVAL)
        return INFINITY;
    return fmax((rate.high - rate.low) / rate.value,
                2 * Z_95 * sqrt(losses.variance / losses.count));
}

bool rates_are_settled(struct samples rates, double width)
{
    return width_of(rates) <= width;
}

/* More runs would not mend one that has failed. */
bool settle_wants_run(const struct sweep *sweep, const struct combination *combination)
{
    const struct group *group = combination->group;

    if (!sweep->settles || !group || group_failures(group) || group->prevented)
        return false;
    return !rates_are_settled(group->samples[METRIC_OPS_PER_S], sweep->settled_width);
}

size_t settle_count_wanted(const struct sweep *sweep)
{
    size_t count = 0;

    for (size_t i = 0; i < sweep->count; i++)
        count += settle_wants_run(sweep, &sweep->combinations[i]);
    return count;
}

void settle_print_wanted(const struct sweep *sweep, FILE *out)
{
    uint64_t varying = groups_varying(sweep->summary.groups, sweep->summary.group_count);

    for (size_t i = 0; i < sweep->count; i++) {
        if (!settle_wants_run(sweep, &sweep->combinations[i]))
            continue;

        const struct group *group = sweep->combinations[i].group;
        AUTO_FREE char *series = group_series(group);
        AUTO_FREE char *settings = group_settings(group, varying);
        double width = width_of(group->samples[METRIC_OPS_PER_S]);

        print_note(
            FORMAT_TABLE, out, "  %s%s%s: %s after %s", series, *settings ? ", " : "", settings,
            isfinite(width) ? short_text("%s wide", rounded_share(width).text).text : "no interval",
            counted(group->run_count, "run").text);
    }
}
