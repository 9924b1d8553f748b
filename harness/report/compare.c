/* Pairs the groups of two summaries, judges each pair, and prints the verdicts. */
#include "harness/report/compare.h"

#include "harness/base/memory.h"

#include <string.h>

#define SIGNIFICANCE 0.05
#define UNEQUAL_WORK 0.02

static const char *const verdict_names[VERDICTS] = {"same",       "unclear", "faster",
                                                    "REGRESSION", "BROKE",   "too few runs"};

/*
 * The kernel is what users change, and they may label each side. So the label, the host's name and
 * its kernel join the key only as far as it takes to tell one side's groups apart.
 */
enum { BY_LABEL = 1, BY_HOST = 2, BY_KERNEL = 4, KEY_FORMS = 8 };

static char *key_of(const struct summary *summary, const struct group *group, unsigned form)
{
    const struct platform *platform = &summary->platforms[group->platform];
    uint64_t left_out = form & BY_LABEL ? 0 : mask_of(FLAG_LABEL);
    AUTO_FREE char *settings = group_settings(group, ~left_out);
    AUTO_FREE char *series = group_series(group);

    return formatted("%s\n%s\n%s\n%s\n%s", series, settings, platform->method,
                     form & BY_HOST ? text_at(platform->host, "name") : "",
                     form & BY_KERNEL ? text_at(platform->host, "kernel") : "");
}

/* From keys to positions, or NULL if two groups share a key. */
static json_t *index_groups(const struct summary *summary, unsigned form)
{
    json_t *index = json_object();

    for (size_t i = 0; i < summary->group_count; i++) {
        AUTO_FREE char *key = key_of(summary, summary->groups[i], form);

        json_object_set_new_nocheck(index, key, json_integer((json_int_t)i));
        if (json_object_size(index) <= i) {
            json_decref(index);
            return NULL;
        }
    }
    return index;
}

/* Of the forms that are unambiguous on both sides, takes the one that pairs the most groups. */
static bool match(struct comparison *comparison, struct error *error)
{
    bool any_form = false;

    for (unsigned form = 0; form < KEY_FORMS; form++) {
        json_auto_t *old = index_groups(comparison->old, form);
        json_auto_t *new = old ? index_groups(comparison->new, form) : NULL;
        struct pair *pairs = NULL;
        size_t count = 0;
        const char *key;
        json_t *position;

        json_object_foreach (new, key, position)
            if (json_object_get(old, key))
                *APPEND(pairs, count) = (struct pair){
                    .old = comparison->old->groups[json_integer_value(json_object_get(old, key))],
                    .new = comparison->new->groups[json_integer_value(position)]};
        any_form |= new != NULL;
        if (count > comparison->count) {
            free(comparison->pairs);
            comparison->pairs = pairs;
            comparison->count = count;
        } else {
            free(pairs);
        }
        if (comparison->count == comparison->new->group_count)
            break;
    }
    if (!any_form)
        return FAIL(error, ERROR_USAGE,
                    "a file mixes hosts that have the same name and kernel but "
                    "other settings; give each its own --label");
    if (!comparison->count)
        return FAIL(error, ERROR_USAGE,
                    "nothing to compare: no configuration is in both files, with the "
                    "same settings, ring, wake path, exit tracing and emulator");
    return true;
}

/* Logarithms, because changes and noise in throughput are proportional. */
static size_t log_rates(const struct group *group, double **values)
{
    *values = allocate(group->run_count, sizeof **values);

    size_t count = group_values(group, METRIC_OPS_PER_S, *values);

    for (size_t i = 0; i < count; i++)
        (*values)[i] = log1p((*values)[i]);
    return count;
}

static double test_pair(const struct pair *pair)
{
    AUTO_FREE double *old = NULL;
    AUTO_FREE double *new = NULL;
    size_t old_count = log_rates(pair->old, &old);
    size_t new_count = log_rates(pair->new, &new);
    double p = pair->change < 0 ? welch_p(old, old_count, new, new_count)
                                : welch_p(new, new_count, old, old_count);

    return p > 0.5 ? 1 : 2 * p;
}

static enum verdict judge(const struct pair *pair, double threshold)
{
    if (group_failures(pair->new) && !group_failures(pair->old))
        return VERDICT_BROKE;
    if (isnan(pair->p))
        return VERDICT_TOO_FEW;
    if (!(fabs(pair->change) > threshold))
        return VERDICT_SAME;
    if (pair->p > SIGNIFICANCE)
        return VERDICT_UNCLEAR;
    return pair->change < 0 ? VERDICT_SLOWER : VERDICT_FASTER;
}

bool compare_summaries(struct comparison *comparison, struct error *error)
{
    if (!match(comparison, error))
        return false;

    AUTO_FREE double *p_values = allocate(comparison->count, sizeof *p_values);

    for (size_t i = 0; i < comparison->count; i++) {
        struct pair *pair = &comparison->pairs[i];

        pair->change =
            group_median(pair->new, METRIC_OPS_PER_S) / group_median(pair->old, METRIC_OPS_PER_S) -
            1;
        p_values[i] = test_pair(pair);
    }
    holm_adjust(p_values, comparison->count);
    for (size_t i = 0; i < comparison->count; i++) {
        comparison->pairs[i].p = p_values[i];
        comparison->pairs[i].verdict = judge(&comparison->pairs[i], comparison->threshold);
        comparison->verdicts[comparison->pairs[i].verdict]++;
    }
    if (comparison->verdicts[VERDICT_TOO_FEW] == comparison->count)
        return FAIL(error, ERROR_USAGE,
                    "nothing to compare: no configuration has 2 good runs in both "
                    "files; sweep with --repeat");
    return true;
}

static double work_of(const struct group *group)
{
    return group_median(group, METRIC_HOLD_COUNT) + group_median(group, METRIC_THINK_COUNT);
}

static void print_notes(const struct comparison *comparison, enum format format, FILE *out)
{
    const size_t *verdicts = comparison->verdicts;
    size_t unequal = 0, other_cpu = 0, warned = 0;

    for (size_t i = 0; i < comparison->count; i++) {
        const struct pair *pair = &comparison->pairs[i];

        unequal +=
            fabs(work_of(pair->new) - work_of(pair->old)) > UNEQUAL_WORK * work_of(pair->old) + 1;
        warned += pair->old->warned + pair->new->warned;
        other_cpu +=
            strcmp(text_at(comparison->old->platforms[pair->old->platform].host, "cpu_model"),
                   text_at(comparison->new->platforms[pair->new->platform].host, "cpu_model")) != 0;
    }

    const struct {
        size_t count;
        const char *text;
    } notes[] = {
        {verdicts[VERDICT_SLOWER], "regressed"},
        {verdicts[VERDICT_BROKE], "broke: new runs ended in a violation, deadlock or fault"},
        {verdicts[VERDICT_FASTER], "got faster"},
        {verdicts[VERDICT_SAME], "stayed within the threshold"},
        {verdicts[VERDICT_UNCLEAR],
         "passed the threshold, but too noisily to be sure; add repeats"},
        {verdicts[VERDICT_TOO_FEW], "had too few runs to judge"},
        {comparison->old->group_count - comparison->count, "had no match in NEW"},
        {comparison->new->group_count - comparison->count, "had no match in OLD"},
        {unequal, "did different calibrated work on each side; sweep with --calibration OLD"},
        {other_cpu, "ran on a different CPU model on each side"},
    };

    for (size_t i = 0; i < COUNT_OF(notes); i++) {
        AUTO_FREE char *note = formatted("%zu configuration(s) %s.", notes[i].count, notes[i].text);

        if (notes[i].count)
            print_note(format, out, note);
    }
    if (warned)
        print_note(format, out, word("%zu run(s) had warnings, which report lists.", warned).text);
}

static json_t *pair_json(const struct comparison *comparison, const struct pair *pair,
                         uint64_t shown)
{
    AUTO_FREE char *series = group_series(pair->new);
    AUTO_FREE char *settings = group_settings(pair->new, shown);

    return json_pack("{ss so so sI sI so so so so ss}", "platform",
                     comparison->new->platforms[pair->new->platform].title, "lock",
                     json_text(series), "settings", json_text(settings), "old_runs",
                     (json_int_t)pair->old->run_count, "new_runs", (json_int_t)pair->new->run_count,
                     "old_ops_per_s", json_measured(group_median(pair->old, METRIC_OPS_PER_S)),
                     "new_ops_per_s", json_measured(group_median(pair->new, METRIC_OPS_PER_S)),
                     "change_percent", json_measured(100 * pair->change), "p",
                     json_measured(pair->p), "verdict", verdict_names[pair->verdict]);
}

static void print_platforms(const char *side, const struct summary *summary, enum format format,
                            FILE *out)
{
    for (size_t i = 0; i < summary->platform_count; i++) {
        AUTO_FREE char *line = formatted("%s %zu: %s", side, i + 1, summary->platforms[i].title);

        print_note(format, out, line);
    }
}

void compare_print(const struct comparison *comparison, enum format format, FILE *out)
{
    uint64_t varying = groups_varying(comparison->new->groups, comparison->new->group_count);

    if (format == FORMAT_CSV || format == FORMAT_JSON) {
        for (size_t i = 0; i < comparison->count; i++) {
            json_auto_t *row = pair_json(comparison, &comparison->pairs[i], UINT64_MAX);

            print_data_row(format, out, row, i, comparison->count);
        }
        return;
    }

    struct table table =
        table_with("platform|lock|settings|>runs|>old ops/s|>new ops/s|>change|>p|verdict");

    for (size_t i = 0; i < comparison->count; i++) {
        const struct pair *pair = &comparison->pairs[i];
        json_auto_t *row = pair_json(comparison, pair, varying);

        table_cell(&table, word("%zu, %zu", pair->old->platform + 1, pair->new->platform + 1).text);
        table_cell(&table, text_at(row, "lock"));
        table_cell(&table, text_at(row, "settings"));
        table_cell(&table, word("%zu, %zu", pair->old->run_count, pair->new->run_count).text);
        table_cell(&table, rounded_amount(number_at(row, "old_ops_per_s")).text);
        table_cell(&table, rounded_amount(number_at(row, "new_ops_per_s")).text);
        table_cell(&table,
                   isfinite(pair->change) ? word("%+.1f%%", 100 * pair->change).text : "n/a");
        table_cell(&table, rounded(pair->p).text);
        table_cell(&table, verdict_names[pair->verdict]);
    }
    print_platforms("OLD", comparison->old, format, out);
    print_platforms("NEW", comparison->new, format, out);
    fputs(format == FORMAT_TABLE ? "\n" : "", out);
    table_print(&table, format, out);
    fputs(format == FORMAT_TABLE ? "\n" : "", out);
    print_notes(comparison, format, out);
}
