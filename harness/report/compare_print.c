/* A comparison's verdicts, the notes under them, and its last line. */
#include "harness/base/memory.h"
#include "harness/report/boots.h"
#include "harness/report/compare.h"

#include <string.h>

#define TOLERATED_DRIFT 0.02

static const char *verdict_name(enum verdict verdict, enum gate gate)
{
    static const char *const names[VERDICTS] = {"same",    "faster",     "too few runs",
                                                "unclear", "REGRESSION", "BROKE"};

    return verdict == VERDICT_FASTER && gate != GATE_OPS ? "better" : names[verdict];
}

struct short_text verdict_text(const struct comparison *comparison, const struct pair *pair,
                               enum gate gate)
{
    enum verdict verdict = pair->judgements[gate].verdict;

    if (verdict == VERDICT_SAME)
        return short_text("no loss over %g%%", 100 * comparison->threshold);
    if (verdict == VERDICT_TOO_FEW && pair_is_by_boots(pair))
        return short_text("too few boots");
    return short_text("%s", verdict_name(verdict, gate));
}

struct short_text change_text(double change)
{
    if (!isfinite(change))
        return short_text("n/a");
    return change > 9 ? short_text("%sx", rounded(change + 1).text)
                      : short_text("%+.1f%%", 100 * change);
}

static json_t *boots_json(const struct group *group)
{
    return json_count(group_known_boots(group) ? (double)group_known_boots(group) : NAN);
}

static json_t *row_json(const struct comparison *comparison, const struct pair *pair,
                        enum gate gate)
{
    const struct judgement *judgement = &pair->judgements[gate];
    AUTO_FREE char *series = group_series(pair->new);
    AUTO_FREE char *settings = group_settings(pair->new, UINT64_MAX);
    json_t *row = json_object();

    json_put(row, "platform", json_text(comparison->new->platforms[pair->new->platform].title));
    json_put(row, "lock", json_text(series));
    json_put(row, "settings", json_text(settings));
    json_put_count(row, "old_runs", pair->old->run_count);
    json_put_count(row, "new_runs", pair->new->run_count);
    json_put(row, "old_ops_per_s", json_measured(pair_median(pair, pair->old, METRIC_OPS_PER_S)));
    json_put(row, "new_ops_per_s", json_measured(pair_median(pair, pair->new, METRIC_OPS_PER_S)));
    json_put(row, "change_percent", json_measured(100 * judgement->change));
    json_put(row, "p", json_measured(judgement->p));
    json_put(row, "verdict", json_string(verdict_name(judgement->verdict, gate)));
    json_put(row, "metric", json_string(gate_types[gate].name));
    json_put(row, "old", json_measured(pair_median(pair, pair->old, gate_types[gate].metric)));
    json_put(row, "new", json_measured(pair_median(pair, pair->new, gate_types[gate].metric)));
    json_put(row, "runs_needed",
             json_count(judgement->runs_needed ? (double)judgement->runs_needed : NAN));
    json_put_count(row, "old_failed", group_failures(pair->old));
    json_put_count(row, "new_failed", group_failures(pair->new));
    json_put(row, "old_boots", boots_json(pair->old));
    json_put(row, "new_boots", boots_json(pair->new));
    json_put(row, "unit", json_string(pair_is_by_boots(pair) ? "boot" : "run"));
    return row;
}

static void print_rows(const struct comparison *comparison, enum format format, FILE *out)
{
    size_t count = 0;
    size_t printed = 0;

    for (enum gate gate = 0; gate < GATES; gate++)
        count += comparison->is_gated[gate] ? comparison->count : 0;
    for (size_t i = 0; i < comparison->count * GATES; i++) {
        if (!comparison->is_gated[i % GATES])
            continue;

        json_auto_t *row = row_json(comparison, &comparison->pairs[i / GATES], i % GATES);

        print_data_row(format, out, row, printed++, count);
    }
}

static void print_table(const struct comparison *comparison, enum gate gate, enum format format,
                        FILE *out)
{
    const struct gate_type *type = &gate_types[gate];
    uint64_t varying = groups_varying(comparison->old->groups, comparison->old->group_count);
    AUTO_FREE char *headings = formatted(
        "platform|lock|settings|>runs|>boots|>old %s|>new %s|>change|>p|verdict|>runs to settle|"
        ">boots to settle",
        type->title, type->title);
    struct table table = table_with(headings);

    for (const struct pair *pair = comparison->pairs; pair < comparison->pairs + comparison->count;
         pair++) {
        const struct judgement *judgement = &pair->judgements[gate];
        AUTO_FREE char *series = group_series(pair->new);
        AUTO_FREE char *settings = group_settings(pair->new, varying);
        bool is_by_boots = pair_is_by_boots(pair);
        struct short_text boots =
            short_text("%zu, %zu", pair->old->boot_count, pair->new->boot_count);
        struct short_text needed = short_text("%.0zu", judgement->runs_needed);

        table_cell(&table,
                   short_text("%zu, %zu", pair->old->platform + 1, pair->new->platform + 1).text);
        table_cell(&table, series);
        table_cell(&table, settings);
        table_cell(&table, short_text("%zu, %zu", pair->old->run_count, pair->new->run_count).text);
        table_cell(&table, is_by_boots ? boots.text : "");
        table_cell(&table, type->show(pair_median(pair, pair->old, type->metric)).text);
        table_cell(&table, type->show(pair_median(pair, pair->new, type->metric)).text);
        table_cell(&table, change_text(judgement->change).text);
        table_cell(&table, rounded(judgement->p).text);
        table_cell(&table, verdict_text(comparison, pair, gate).text);
        table_cell(&table, is_by_boots ? "" : needed.text);
        table_cell(&table, is_by_boots ? needed.text : "");
    }
    table_drop_unmeasured(&table);
    print_gap(format, out);
    table_print(&table, format, out);
}

static void note_movement(const struct comparison *comparison, enum gate gate, enum verdict verdict,
                          enum format format, FILE *out)
{
    size_t count = 0;
    double furthest = 0;

    for (size_t i = 0; i < comparison->count; i++) {
        const struct judgement *judgement = &comparison->pairs[i].judgements[gate];

        if (judgement->verdict != verdict)
            continue;
        count++;
        if (fabs(judgement->change) > fabs(furthest))
            furthest = judgement->change;
    }
    if (count)
        print_note(format, out, "Not gated: %s got clearly %s in %s, by up to %s; see --metric %s.",
                   gate_types[gate].title, verdict == VERDICT_SLOWER ? "worse" : "better",
                   counted(count, "configuration").text, change_text(furthest).text,
                   gate_types[gate].name);
}

static const char *cpu_of(const struct summary *summary, const struct group *group)
{
    return text_at(summary->platforms[group->platform].host, "cpu_model");
}

/* A sweep times a control loop after each run. No change to KVM or to a lock can affect that. */
static void note_drift(const struct comparison *comparison, enum format format, FILE *out)
{
    AUTO_FREE double *values = allocate(comparison->count, sizeof *values);
    struct samples gains = {values, 0};

    for (size_t i = 0; i < comparison->count; i++) {
        double gain = group_median(comparison->pairs[i].old, METRIC_CONTROL) /
                      group_median(comparison->pairs[i].new, METRIC_CONTROL);

        if (isfinite(gain))
            values[gains.count++] = gain;
    }

    double drift = median_of(gains) - 1;

    if (fabs(drift) > TOLERATED_DRIFT)
        print_note(
            format, out,
            "The host has drifted: a control loop, with no lock and no VM, ran %.1f%% %s in NEW.",
            100 * fabs(drift), drift > 0 ? "faster" : "slower");
}

static void note_changes(const struct comparison *comparison, enum format format, FILE *out)
{
    json_auto_t *noted = json_object();

    for (size_t i = 0; i < comparison->count; i++) {
        const struct group *old = comparison->pairs[i].old;
        const struct group *new = comparison->pairs[i].new;
        AUTO_FREE char *host = record_host_changes(comparison->old->platforms[old->platform].host,
                                                   comparison->new->platforms[new->platform].host);
        AUTO_FREE char *source =
            formatted("%s is from Linux %s in OLD, and from %s in NEW",
                      old->values[FLAG_LOCK]->text, old->source->text, new->source->text);

        if (host && json_add_key(noted, host))
            print_note(format, out, "The host differs between OLD and NEW: %s.", host);
        if (strcmp(old->source->text, new->source->text) != 0 && json_add_key(noted, source))
            print_note(format, out, "%s.", source);
    }
}

static void note_failures(const struct group *group, uint64_t varying, enum format format,
                          FILE *out)
{
    AUTO_FREE char *series = group_series(group);
    AUTO_FREE char *settings = group_settings(group, varying);

    for (enum status status = STATUS_VIOLATION; status <= STATUS_FAULT; status++)
        if (group->statuses[status])
            print_note(format, out, "Failed in NEW: %s%s%s: a %s in %u of %s.", series,
                       *settings ? ", " : "", settings, status_names[status],
                       group->statuses[status],
                       counted(group->run_count + group_failures(group), "run").text);
}

static void note_prevented(const struct summary *summary, const char *side, enum format format,
                           FILE *out)
{
    size_t count = 0;

    for (size_t i = 0; i < summary->group_count; i++)
        count += summary->groups[i]->prevented;
    if (count)
        print_note(format, out, "%s in %s could not start: %s.", counted(count, "run").text, side,
                   summary->limit);
}

void compare_print_failures(const struct comparison *comparison, enum format format, FILE *out)
{
    const struct summary *new = comparison->new;
    uint64_t varying = groups_varying(new->groups, new->group_count);
    size_t old_failures = 0;

    for (size_t i = 0; i < new->group_count; i++)
        if (group_failures(new->groups[i]))
            note_failures(new->groups[i], varying, format, out);
    for (size_t i = 0; i < comparison->old->group_count; i++)
        old_failures += group_failures(comparison->old->groups[i]);
    if (old_failures)
        print_note(format, out, "%s failed in OLD.", counted(old_failures, "run").text);
    note_prevented(comparison->old, "OLD", format, out);
    note_prevented(new, "NEW", format, out);
}

static void print_notes(const struct comparison *comparison, enum format format, FILE *out)
{
    size_t unequal = 0;
    size_t other_cpu = 0;
    size_t one_boot = 0;
    size_t warned = 0;

    for (size_t i = 0; i < comparison->count; i++) {
        const struct group *old = comparison->pairs[i].old;
        const struct group *new = comparison->pairs[i].new;

        unequal += groups_differ_in_work(old, new);
        other_cpu += strcmp(cpu_of(comparison->old, old), cpu_of(comparison->new, new)) != 0;
        one_boot += group_known_boots(old) == 1 || group_known_boots(new) == 1;
        warned += old->warned + new->warned;
    }

    const struct {
        size_t count;
        const char *text;
    } notes[] = {
        {comparison->verdicts[VERDICT_FASTER], "got faster"},
        {comparison->verdicts[VERDICT_SAME], "lost no more than the threshold"},
        {comparison->new->group_count - comparison->count, "had no match in OLD"},
        {unequal, "did different calibrated work on each side; sweep with --calibration OLD"},
        {other_cpu, "ran on a different CPU model on each side"},
        {one_boot, "had only one boot on a side, and a reboot alone can move the figures"},
    };

    compare_print_failures(comparison, format, out);
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        if (notes[i].count)
            print_note(format, out, "%zu configuration(s) %s.", notes[i].count, notes[i].text);
    note_changes(comparison, format, out);
    note_drift(comparison, format, out);
    if (warned)
        print_note(format, out, "%zu run(s) had warnings, which report lists.", warned);
    for (enum gate gate = 0; gate < GATES; gate++) {
        if (comparison->is_gated[gate])
            continue;
        note_movement(comparison, gate, VERDICT_SLOWER, format, out);
        note_movement(comparison, gate, VERDICT_FASTER, format, out);
    }
}

void compare_print(const struct comparison *comparison, enum format format, FILE *out)
{
    if (format == FORMAT_CSV || format == FORMAT_JSON) {
        print_rows(comparison, format, out);
        print_notes(comparison, FORMAT_TABLE, stderr);
        return;
    }
    for (size_t i = 0; i < comparison->old->platform_count; i++)
        print_note(format, out, "OLD %zu: %s", i + 1, comparison->old->platforms[i].title);
    for (size_t i = 0; i < comparison->new->platform_count; i++)
        print_note(format, out, "NEW %zu: %s", i + 1, comparison->new->platforms[i].title);
    for (enum gate gate = 0; gate < GATES; gate++)
        if (comparison->is_gated[gate])
            print_table(comparison, gate, format, out);
    print_gap(format, out);
    print_notes(comparison, format, out);
}

static size_t most_needed(const struct comparison *comparison, bool of_boots)
{
    size_t most = 0;

    for (size_t i = 0; i < comparison->count * GATES; i++)
        if (comparison->is_gated[i % GATES] &&
            pair_is_by_boots(&comparison->pairs[i / GATES]) == of_boots)
            most = later(most, comparison->pairs[i / GATES].judgements[i % GATES].runs_needed);
    return most;
}

char *compare_conclusion(const struct comparison *comparison)
{
    const size_t *verdicts = comparison->verdicts;
    size_t all = comparison->old->group_count;
    size_t broke = compare_count_broke(comparison);
    size_t worse = verdicts[VERDICT_SLOWER] + broke;
    char *text;
    size_t length;
    FILE *out = or_exit(open_memstream(&text, &length));

    if (worse)
        fprintf(out, "regression in %zu of %s", worse,
                counted(all + comparison->broke_unmatched, "configuration").text);
    else if (compare_is_settled(comparison))
        fprintf(out, "no regression in %s", counted(all, "configuration").text);
    else
        fprintf(out, "not settled for all of %s", counted(all, "configuration").text);
    if (broke)
        fprintf(out, "; %zu broke, with a violation, deadlock or fault", broke);
    else if (comparison->new_failures)
        fprintf(out, "; %s failed in NEW, %zu with a violation, and no fewer did in OLD",
                counted(comparison->new_failures, "run").text, comparison->new_violations);
    if (comparison->count < all)
        fprintf(out, "; %zu missing from NEW", all - comparison->count);
    if (verdicts[VERDICT_TOO_FEW])
        fprintf(out, "; %zu with too few runs to tell", verdicts[VERDICT_TOO_FEW]);
    if (verdicts[VERDICT_UNCLEAR])
        fprintf(out, "; %zu unclear", verdicts[VERDICT_UNCLEAR]);
    if (most_needed(comparison, false))
        fprintf(out, "; about %zu runs on each side would settle it",
                most_needed(comparison, false));
    if (most_needed(comparison, true))
        fprintf(out, "; about %zu boots on each side would settle it",
                most_needed(comparison, true));
    fclose(out);
    return text;
}
