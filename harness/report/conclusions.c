/* What a summary comes to: the fastest lock at each setting, or the fastest value of a setting. */
#include "harness/base/memory.h"
#include "harness/report/families.h"
#include "harness/report/limits.h"
#include "harness/report/report.h"

/* Rivals are named by their lock, or else by the settings in `names`, or by a tunable. */
struct contest {
    struct group *const *groups;
    size_t count;
    uint64_t names;
    const struct group *baseline;
    const char *tunable;
};

struct conclusions {
    enum format format;
    FILE *out;
    const struct platform *platform; /* to be named before its first finding, or NULL */
    bool has_heading;
};

static const struct group *fastest_but(const struct contest *contest, const struct group *except)
{
    const struct group *fastest = NULL;
    double highest = 0;

    for (size_t i = 0; i < contest->count; i++) {
        double rate = group_median(contest->groups[i], METRIC_OPS_PER_S);

        if (contest->groups[i] != except && rate > highest) {
            highest = rate;
            fastest = contest->groups[i];
        }
    }
    return fastest;
}

static char *name_of(const struct contest *contest, const struct group *group)
{
    char *name = contest->tunable ? copy_text(group_tunable(group, contest->tunable).text)
                                  : group_settings(group, contest->names);

    if (*name)
        return name;
    free(name);
    return contest->names ? copy_text("the default") : group_series(group);
}

static char *margin_over(const struct contest *contest, const struct group *fastest,
                         const struct group *other)
{
    AUTO_FREE char *name = name_of(contest, other);

    return formatted("%s as fast as %s", estimate_text(group_gain(fastest, other), "x").text, name);
}

static void introduce(struct conclusions *conclusions)
{
    if (!conclusions->has_heading) {
        print_gap(conclusions->format, conclusions->out);
        print_heading(conclusions->format, conclusions->out, "Summary, with 95% intervals");
    }
    if (conclusions->platform)
        print_note(conclusions->format, conclusions->out, "On %s", conclusions->platform->title);
    conclusions->has_heading = true;
    conclusions->platform = NULL;
}

static void print_winner(struct conclusions *conclusions, const struct contest *contest,
                         const char *where)
{
    const struct group *first = fastest_but(contest, NULL);
    const struct group *second = fastest_but(contest, first);

    if (!second)
        return;

    const struct group *baseline = contest->baseline;
    bool shows_baseline =
        baseline != first && baseline != second && group_median(baseline, METRIC_OPS_PER_S) > 0;
    bool is_clear = group_gain(first, second).low > 1;
    AUTO_FREE char *name = name_of(contest, first);
    AUTO_FREE char *lead = margin_over(contest, first, second);
    AUTO_FREE char *gain = shows_baseline ? margin_over(contest, first, baseline) : NULL;

    introduce(conclusions);
    print_note(conclusions->format, conclusions->out, "%s%s%s is fastest%s: %s%s%s.", where,
               *where ? ": " : "", name, is_clear ? "" : ", but not clearly", lead,
               gain ? ", and " : "", gain ? gain : "");
}

static void print_platform(struct conclusions *conclusions, const struct summary *summary,
                           const struct platform *platform)
{
    uint64_t shown = platform->settings_shown;
    size_t end = platform->first_group + platform->group_count;
    bool has_rivals = false;

    for (size_t first = platform->first_group; first < end;) {
        struct contest locks = {.groups = summary->groups + first,
                                .count = summary_rivals_end(summary, first) - first,
                                .baseline = summary_baseline(summary, first)};
        AUTO_FREE char *where = group_settings(summary->groups[first], shown);

        print_winner(conclusions, &locks, where);
        has_rivals |= locks.count > 1;
        first += locks.count;
    }

    struct contest settings = {.groups = summary->groups + platform->first_group,
                               .count = platform->group_count,
                               .names = shown};

    /* One workload's operations are not another's. */
    if (!has_rivals && !(shown & mask_of(FLAG_WORKLOAD)))
        print_winner(conclusions, &settings, "");
}

static void enter_platform(struct conclusions *conclusions, const struct summary *summary,
                           size_t platform)
{
    if (platform_needs_naming(summary, platform))
        conclusions->platform = &summary->platforms[platform];
}

/* Its margin is over the baseline, or if it is the baseline, over the next best. */
static void print_best_value(struct conclusions *conclusions, const struct contest *contest,
                             const char *where)
{
    const struct group *first = fastest_but(contest, NULL);
    const struct group *second = fastest_but(contest, first);
    const struct group *other = contest->baseline;

    if (!second)
        return;
    if (other == first || !(group_median(other, METRIC_OPS_PER_S) > 0))
        other = second;

    struct estimate cost = estimate_ratio(group_estimate(first, METRIC_CPU_PER_OP),
                                          group_estimate(other, METRIC_CPU_PER_OP));
    AUTO_FREE char *name = name_of(contest, first);
    AUTO_FREE char *rival = name_of(contest, second);
    AUTO_FREE char *doubt = formatted(", but not clearly ahead of %s", rival);
    AUTO_FREE char *margin = margin_over(contest, first, other);

    introduce(conclusions);
    print_note(conclusions->format, conclusions->out, "%s: %s is fastest%s: %s, for %s its CPU/op.",
               where, name, group_gain(first, second).low > 1 ? "" : doubt, margin,
               estimate_text(cost, "x").text);
}

/* The figures leave failed runs out, and a value that did nothing has no ratio to another. */
static void print_troubles(struct conclusions *conclusions, const struct contest *contest,
                           const char *where)
{
    for (size_t i = 0; contest->count > 1 && i < contest->count; i++) {
        const struct group *group = contest->groups[i];
        AUTO_FREE char *name = name_of(contest, group);
        bool is_idle = group_median(group, METRIC_OPS_PER_S) <= 0;

        if (!group_failures(group) && !is_idle)
            continue;
        introduce(conclusions);
        print_note(conclusions->format, conclusions->out, "%s: with %s, %s.", where, name,
                   group_failures(group)
                       ? short_text("%s failed", counted(group_failures(group), "run").text).text
                       : "most runs finished no operation");
    }
}

static void print_best_values(struct conclusions *conclusions, const struct summary *summary)
{
    struct variation variation = {
        .tunable = summary->compared == FLAG_TUNE ? summary->compared_name.text : NULL};
    AUTO_FAMILIES struct families families = families_along(summary, summary->compared, &variation);

    for (size_t i = 0; i < families.count; i++) {
        const struct group *first = families.items[i].groups[0];
        AUTO_FREE char *where = family_name(summary, &families.items[i], variation);
        struct contest values = {.groups = families.items[i].groups,
                                 .count = families.items[i].count,
                                 .names = mask_of(summary->compared),
                                 .baseline = first->baseline,
                                 .tunable = variation.tunable};

        if (!i || first->platform != families.items[i - 1].groups[0]->platform)
            enter_platform(conclusions, summary, first->platform);
        print_best_value(conclusions, &values, where);
        print_troubles(conclusions, &values, where);
    }
}

void report_print_conclusions(const struct summary *summary, enum format format, FILE *out)
{
    struct conclusions conclusions = {.format = format, .out = out};

    for (size_t i = 0; summary->compared == FLAG_LOCK && i < summary->platform_count; i++) {
        enter_platform(&conclusions, summary, i);
        print_platform(&conclusions, summary, &summary->platforms[i]);
    }
    if (summary->compared != FLAG_LOCK)
        print_best_values(&conclusions, summary);
    report_print_ranking(summary, format, out);
    limits_print(summary, format, out);
}
