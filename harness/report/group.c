/* A group's figures and names, once the records are in. */
#include "harness/base/memory.h"
#include "harness/report/summary.h"

#include <string.h>

#define TOLERATED_WORK_CHANGE 0.02

struct estimate group_estimate(const struct group *group, enum metric metric)
{
    return estimate_median(group ? group->samples[metric] : (struct samples){0});
}

double group_median(const struct group *group, enum metric metric)
{
    return group ? median_of(group->samples[metric]) : NAN;
}

struct estimate group_gain(const struct group *group, const struct group *over)
{
    struct estimate rate = group_estimate(group, METRIC_OPS_PER_S);

    if (group == over)
        rate.log_error = 0;
    return estimate_ratio(rate, group == over ? rate : group_estimate(over, METRIC_OPS_PER_S));
}

bool group_is_cut(const struct group *group, enum metric metric)
{
    enum metric bound = metric == METRIC_MAX_OP ? METRIC_MAX_OP_BOUND : METRIC_MAX_WAIT_BOUND;

    if (metric != METRIC_MAX_OP && metric != METRIC_MAX_WAIT)
        return false;
    return group_median(group, bound) > group_median(group, metric);
}

static double work_of(const struct group *group)
{
    return group_median(group, METRIC_HOLD_COUNT) + group_median(group, METRIC_THINK_COUNT);
}

bool groups_differ_in_work(const struct group *one, const struct group *other)
{
    return fabs(work_of(other) - work_of(one)) > TOLERATED_WORK_CHANGE * work_of(one) + 1;
}

uint32_t group_failures(const struct group *group)
{
    return group->statuses[STATUS_VIOLATION] + group->statuses[STATUS_DEADLOCK] +
           group->statuses[STATUS_FAULT];
}

char *group_series(const struct group *group)
{
    const char *tune = group->values[FLAG_TUNE]->text;
    bool shows_source = group->has_namesake && *group->source->text;
    AUTO_FREE char *source = shows_source ? formatted(" (%s)", group->source->text) : copy_text("");

    return formatted("%s%s%s%s", group->values[FLAG_LOCK]->text, source, *tune ? " " : "", tune);
}

char *group_settings(const struct group *group, uint64_t mask)
{
    char *text;
    size_t length;
    FILE *out = or_exit(open_memstream(&text, &length));

    for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++) {
        const char *value = group->values[*id]->text;
        bool is_set = *value && (*id == FLAG_LABEL || strcmp(value, "n/a") != 0);
        bool is_unused =
            flags[*id].older_records_lack_it && (!strcmp(value, "0") || !strcmp(value, "none"));

        if (is_set && !is_unused && mask & mask_of(*id))
            fprintf(out, "%s%s %s", ftell(out) ? ", " : "", flags[*id].name, value);
    }
    fclose(out);
    return text;
}

uint64_t groups_varying(struct group *const *groups, size_t count)
{
    uint64_t mask = 0;

    for (size_t i = 1; i < count; i++)
        for (const enum flag_id *id = flags_by_rank(); *id != CONFIG_FLAGS; id++)
            if (groups[i]->values[*id] != groups[0]->values[*id])
                mask |= mask_of(*id);
    return mask;
}
