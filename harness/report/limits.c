/* Goes up the ratios until one is not shown to be within every limit. */
#include "harness/report/limits.h"

#include "harness/base/clock.h"
#include "harness/base/memory.h"
#include "harness/report/families.h"

#include <string.h>

static const char *const limit_names[LIMITS + 1] = {"p99-op", "max-op", "steal", "slowdown", NULL};

static bool parse_slowdown(const char *text, double *factor, struct error *error)
{
    size_t length = strlen(text);
    bool is_percent = length && text[length - 1] == '%';
    AUTO_FREE char *number = formatted("%.*s", (int)(length - is_percent), text);
    struct fraction ratio;

    if (!parse_ratio(number, &ratio, error) || (!is_percent && ratio.over < ratio.under))
        return FAIL(error, ERROR_USAGE, "'%.80s' is not a slowdown, such as 1.5x or 50%%", text);
    *factor = (double)ratio.over / (double)ratio.under;
    if (is_percent)
        *factor = 1 + *factor / 100;
    return true;
}

static bool parse_value(enum limit limit, const char *text, double *value, struct error *error)
{
    uint64_t ns;

    if (limit == LIMIT_SLOWDOWN)
        return parse_slowdown(text, value, error);
    if (limit == LIMIT_STEAL) {
        if (!parse_percent(text, value, error))
            return false;
        *value /= 100;
        return true;
    }
    if (!parse_time(text, 1, 60 * MINUTE_NS, &ns, error))
        return false;
    *value = (double)ns;
    return true;
}

bool limits_parse(const char *text, struct limits *limits, struct error *error)
{
    AUTO_FREE char *copy = text ? copy_text(text) : NULL;
    char *rest = copy;
    size_t limit;

    *limits = (struct limits){0};
    for (char *value; (value = strsep(&rest, ","));) {
        const char *name = strsep(&value, "=");

        if (!find_name(name, "metric", name_in_array, limit_names, &limit, error))
            return FAIL_IN(error, "--limit");
        if (!value)
            return FAIL(error, ERROR_USAGE,
                        "--limit: %s needs a value, as in p99-op=5ms,steal=10%%", name);
        if (!parse_value((enum limit)limit, value, &limits->values[limit], error))
            return FAIL_IN(error, "--limit %s", name);
        limits->given |= 1U << limit;
    }
    return true;
}

static double ratio_of(const struct group *group)
{
    return group->values[FLAG_RATIO]->number;
}

static double vcpus_of(const struct group *group)
{
    return group->values[FLAG_VCPUS]->number * group->values[FLAG_VMS]->number;
}

/* How many times longer a vCPU takes over its work than in the lowest group. */
static struct estimate slowdown_of(const struct group *group, const struct group *lowest)
{
    struct estimate gain = group_gain(lowest, group);
    double scale = vcpus_of(group) / vcpus_of(lowest);

    if (!(ratio_of(lowest) <= 1))
        return NO_ESTIMATE;
    if (earlier(group->run_count, lowest->run_count) < FEWEST_FOR_INTERVAL)
        gain.low = gain.high = NAN;
    return (struct estimate){scale * gain.value, scale * gain.low, scale * gain.high, NAN};
}

static struct estimate estimate_of(enum limit limit, const struct group *group,
                                   const struct group *lowest)
{
    if (limit == LIMIT_SLOWDOWN)
        return slowdown_of(group, lowest);
    if (limit == LIMIT_STEAL)
        return group_estimate(group, METRIC_STEAL);

    bool is_max = limit == LIMIT_MAX_OP;
    struct estimate time = group_estimate(group, is_max ? METRIC_MAX_OP : METRIC_OP_P99);

    if (group_estimate(group, is_max ? METRIC_MAX_OP_BOUND : METRIC_OP_P99_BOUND).high > time.high)
        time.high = INFINITY;
    return time;
}

static struct short_text shown(enum limit limit, double value)
{
    if (limit == LIMIT_SLOWDOWN)
        return short_text("%sx", rounded(value).text);
    return limit == LIMIT_STEAL ? rounded_share(value) : rounded_time(value);
}

/* From the best to the worst. */
enum standing { WITHIN, UNCLEAR, BEYOND };

/* What the walk up a family's ratios came to. */
struct answer {
    const struct group *highest; /* that is within, as are all below it; or NULL */
    const struct group *next;    /* NULL if there is none */
    enum standing standing;      /* of the next */
    enum limit limit;            /* that gave it that standing */
    struct estimate estimate;
};

static void judge_next(struct answer *answer, const struct limits *limits,
                       const struct group *lowest)
{
    answer->standing = group_failures(answer->next) ? BEYOND : WITHIN;
    for (enum limit limit = 0; limit < LIMITS; limit++) {
        struct estimate estimate = estimate_of(limit, answer->next, lowest);
        enum standing standing = estimate.low > limits->values[limit] ? BEYOND : UNCLEAR;

        if (!(limits->given >> limit & 1) || estimate.high <= limits->values[limit] ||
            standing <= answer->standing)
            continue;
        answer->standing = standing;
        answer->limit = limit;
        answer->estimate = estimate;
    }
}

static int by_ratio(const void *one, const void *other)
{
    return ORDER(ratio_of(*(struct group *const *)one), ratio_of(*(struct group *const *)other));
}

static struct answer answer_for(const struct family *family, const struct limits *limits)
{
    struct answer answer = {0};

    sort(family->groups, family->count, sizeof(struct group *), by_ratio);
    for (size_t i = 0; i < family->count; i++) {
        answer.next = family->groups[i];
        judge_next(&answer, limits, family->groups[0]);
        if (answer.standing != WITHIN)
            return answer;
        answer.highest = answer.next;
    }
    answer.next = NULL;
    return answer;
}

void limits_apply(struct summary *summary, struct limits limits)
{
    if (!limits.given)
        return;

    AUTO_FAMILIES struct families families =
        families_along(summary, FLAG_RATIO, &(struct variation){0});

    summary->limits = limits;
    for (const struct family *family = families.items; family < families.items + families.count;
         family++) {
        struct answer answer = answer_for(family, &limits);

        for (size_t i = 0; i < family->count; i++) {
            family->groups[i]->highest_ratio = answer.highest ? ratio_of(answer.highest) : NAN;
            family->groups[i]->is_highest_for_sure = answer.standing == BEYOND;
        }
    }
}

static char *reason_of(const struct answer *answer)
{
    const char *name = limit_names[answer->limit];
    struct estimate estimate = answer->estimate;

    if (group_failures(answer->next))
        return formatted("%s failed", counted(group_failures(answer->next), "run").text);
    if (isnan(estimate.value) && answer->limit == LIMIT_SLOWDOWN)
        return copy_text("slowdown needs runs at a ratio of 1 or less");
    if (isnan(estimate.value))
        return formatted("%s was not measured", name);
    if (isnan(estimate.low))
        return formatted("%s has no interval, which needs %d runs", name, FEWEST_FOR_INTERVAL);
    if (isinf(estimate.high) && answer->limit == LIMIT_SLOWDOWN)
        return copy_text("some runs finished no operation");
    if (isinf(estimate.high))
        return formatted("%s is at least %s, and the window cut it short", name,
                         shown(answer->limit, estimate.low).text);
    return formatted("%s is %s (%s to %s)", name, shown(answer->limit, estimate.value).text,
                     shown(answer->limit, estimate.low).text,
                     shown(answer->limit, estimate.high).text);
}

static void print_answer(const struct answer *answer, const char *name, enum format format,
                         FILE *out)
{
    const char *highest = answer->highest ? answer->highest->values[FLAG_RATIO]->text : "";
    bool is_sure = answer->standing == BEYOND;

    if (!answer->next) {
        print_note(format, out, "%s: at least ratio %s, the highest that was run.", name, highest);
        return;
    }

    AUTO_FREE char *reason = reason_of(answer);
    const char *without = is_sure ? "none that was run" : "no answer";
    const char *with = is_sure ? "ratio " : "at least ratio ";

    print_note(format, out, "%s: %s%s. Ratio %s is %s: %s.", name, answer->highest ? with : without,
               highest, answer->next->values[FLAG_RATIO]->text, is_sure ? "beyond" : "unclear",
               reason);
}

static void print_limits(const struct limits *limits, enum format format, FILE *out)
{
    AUTO_FREE char *heading = NULL;
    size_t length;
    FILE *text = or_exit(open_memstream(&heading, &length));
    const char *before = "Highest ratio within ";

    for (enum limit limit = 0; limit < LIMITS; limit++) {
        if (!(limits->given >> limit & 1))
            continue;
        fprintf(text, "%s%s %s", before, limit_names[limit],
                shown(limit, limits->values[limit]).text);
        before = ", ";
    }
    fclose(text);
    print_gap(format, out);
    print_heading(format, out, heading);
}

void limits_print(const struct summary *summary, enum format format, FILE *out)
{
    if (!summary->limits.given)
        return;

    struct variation variation = {0};
    AUTO_FAMILIES struct families families = families_along(summary, FLAG_RATIO, &variation);
    size_t named = SIZE_MAX;

    print_limits(&summary->limits, format, out);
    for (const struct family *family = families.items; family < families.items + families.count;
         family++) {
        struct answer answer = answer_for(family, &summary->limits);
        AUTO_FREE char *name = family_name(summary, family, variation);
        size_t platform = family->groups[0]->platform;

        if (platform != named && platform_needs_naming(summary, platform))
            print_note(format, out, "On %s", summary->platforms[platform].title);
        named = platform;
        print_answer(&answer, name, format, out);
    }
    print_note(format, out, "This holds for the workload that was run, and may not for yours.");
}
