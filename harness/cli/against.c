/* Plans the boots of sweep --against. In a round each side boots once, and runs each combination
 * once. */
#include "harness/cli/against.h"

#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/records/reader.h"
#include "harness/records/seen.h"
#include "harness/report/contrast.h"

#include <inttypes.h>
#include <string.h>

/* Rough figures, for the time that is left. */
enum { QEMU_BOOT_SECONDS = 5, BOCHS_BOOT_SECONDS = 30, BOCHS_SLOWNESS = 3 };

struct boot_plans {
    struct boot_plan *items;
    size_t count;
    size_t runs;
    double seconds;
};

static void plans_free(struct boot_plans *plans)
{
    for (size_t i = 0; i < plans->count; i++)
        free(plans->items[i].wanted);
    free(plans->items);
}

#define AUTO_PLANS __attribute__((cleanup(plans_free)))

typedef bool wish(const struct against *against, const struct side *side, size_t place,
                  const void *context);

/* The sides take turns to go first. A side that wants no run does not boot. */
static void plan_round(struct boot_plans *plans, const struct against *against, uint64_t round,
                       wish *wants, const void *context)
{
    const struct sweep *sweep = against->sweep;
    bool is_bochs = emulator_is_bochs(sweep->combinations[0].config.emulate);

    for (size_t turn = 0; turn < against->side_count; turn++) {
        struct side *side = &against->sides[(round + turn) % against->side_count];
        char *wanted = allocate(sweep->count + 1, 1);
        double seconds = is_bochs ? BOCHS_BOOT_SECONDS : QEMU_BOOT_SECONDS;

        for (size_t place = 0; place < sweep->count; place++) {
            wanted[place] = wants(against, side, place, context) ? '1' : '0';
            if (wanted[place] == '0')
                continue;
            plans->runs++;
            seconds += (is_bochs ? BOCHS_SLOWNESS : 1) *
                       sweep_run_seconds(&sweep->combinations[place].config);
        }
        if (!strchr(wanted, '1')) {
            free(wanted);
            continue;
        }
        *APPEND(plans->items, plans->count) = (struct boot_plan){side, round, wanted, false};
        plans->seconds += seconds / (double)boots_at_once(against);
    }
}

static bool lacks_run(const struct against *against, const struct side *side, size_t place,
                      const void *round)
{
    (void)against;
    return side->sweep.combinations[place].runs_done <= *(const uint64_t *)round;
}

/* Only a boot can tell which build a side has, and which combinations it would leave out. */
static bool survey(struct against *against, struct error *error)
{
    AUTO_PLANS struct boot_plans plans = {0};
    const char *identity;
    json_t *plan;

    plan_round(&plans, against, 0, lacks_run, &(uint64_t){0});
    for (size_t i = 0; i < plans.count; i++)
        plans.items[i].is_dry_run = true;
    if (!boots_run(against, plans.items, plans.count, error))
        return false;
    for (struct side *side = against->sides; side < against->sides + against->side_count; side++) {
        for (size_t place = 0; place < side->sweep.count; place++)
            side->sweep.combinations[place].runs_done = side->sweep.repeat;
        json_object_foreach (side->plans, identity, plan)
            side->sweep.combinations[(size_t)number_at(plan, "against.combination") - 1].runs_done =
                0;
    }
    return true;
}

struct resumption {
    struct against *against;
    json_t *seen;
    struct sweep passed_over; /* only its counts of that */
};

static void resume_from(void *context, json_t *record)
{
    struct resumption *resumption = context;
    size_t index = (size_t)(*text_at(record, "against.side") - 'A');

    if (index >= resumption->against->side_count || record_was_prevented(record))
        return;

    struct side *side = &resumption->against->sides[index];
    AUTO_FREE char *identity = sweep_identity(record);
    const json_t *plan = json_object_get(side->plans, identity);

    if (!plan)
        return;
    if (builds_differ(text_at(record, "host.kvm_build"), side->build.text))
        resumption->passed_over.other_builds++;
    else if (seen_add(resumption->seen, record))
        side_count_run(resumption->against, side, plan, record);
    else
        resumption->passed_over.duplicates++;
}

static bool resume(struct against *against, struct error *error)
{
    json_auto_t *seen = json_object();
    struct resumption resumption = {.against = against, .seen = seen};
    struct reader reader = {.consume = resume_from, .context = &resumption};

    if (has_contents(against->sweep->output) &&
        !reader_read_path(&reader, against->sweep->output, error))
        return false;
    note_resumed(&resumption.passed_over);
    return true;
}

/* Combinations that differ only in their seed have one group, and so one row. */
static struct contrasts contrasts_of(const struct against *against)
{
    const struct sweep *own = &against->sides[0].sweep;
    struct contrasts contrasts = {0};

    for (const struct side *side = against->sides + 1; side < against->sides + against->side_count;
         side++) {
        json_auto_t *seen = json_object();

        for (size_t place = 0; place < own->count; place++) {
            struct contrast contrast = {own->combinations[place].group,
                                        side->sweep.combinations[place].group,
                                        .side = side->letter};
            struct short_text key = short_text("%p", (const void *)contrast.own);

            if (!contrast.own || !contrast.other || !json_add_key(seen, key.text))
                continue;
            *APPEND(contrasts.items, contrasts.count) = contrast;
        }
    }
    contrasts_judge(contrasts);
    return contrasts;
}

/* More boots would not mend a row that has a failed run. */
static bool is_unsettled(const struct against *against, const struct contrast *contrast)
{
    struct estimate ratio = contrast->ratios[CONTRAST_OPS];

    if (group_failures(contrast->own) || contrast->own->prevented)
        return false;
    if (group_failures(contrast->other) || contrast->other->prevented)
        return false;
    return against->sweep->settles &&
           !(ratio.high - ratio.low <= against->sweep->settled_width * ratio.value);
}

static size_t count_unsettled(const struct against *against, const struct contrasts *contrasts)
{
    size_t count = 0;

    for (size_t i = 0; i < contrasts->count; i++)
        count += is_unsettled(against, &contrasts->items[i]);
    return count;
}

static bool needs_settling(const struct against *against, const struct side *side, size_t place,
                           const void *context)
{
    const struct contrasts *contrasts = context;
    const struct group *group = side->sweep.combinations[place].group;

    for (const struct contrast *row = contrasts->items; row < contrasts->items + contrasts->count;
         row++)
        if ((row->own == group || row->other == group) && is_unsettled(against, row))
            return true;
    return false;
}

/* A round that would overspend the budget is not begun. */
static bool run_until_settled(struct against *against, struct error *error)
{
    double round_seconds = 0;

    for (uint64_t round = against->sweep->repeat;; round++) {
        struct contrasts contrasts = contrasts_of(against);
        size_t unsettled = count_unsettled(against, &contrasts);
        double spent = progress_seconds(&against->progress);
        double left = (double)against->sweep->budget_ns / (double)SECOND_NS - spent;
        AUTO_PLANS struct boot_plans plans = {0};

        plan_round(&plans, against, round, needs_settling, &contrasts);
        free(contrasts.items);
        if (!unsettled || (round_seconds > 0 ? round_seconds : plans.seconds) > left)
            return true;
        progress_settling(&against->progress, unsettled, left);
        if (!boots_run(against, plans.items, plans.count, error))
            return false;
        round_seconds = progress_seconds(&against->progress) - spent;
    }
}

static void print_sides(const struct against *against, enum format format, FILE *out)
{
    for (const struct side *side = against->sides; side < against->sides + against->side_count;
         side++) {
        const struct summary *summary = &side->sweep.summary;

        for (size_t i = 0; i < summary->platform_count; i++)
            print_note(format, out, "%c: %s; KVM build %s", side->letter,
                       summary->platforms[i].title, side->build.text);
    }
}

static void print_doubts(const struct against *against, size_t rows, enum format format, FILE *out)
{
    size_t groups = against->sides[0].sweep.summary.group_count;

    for (const struct side *side = against->sides; side < against->sides + against->side_count;
         side++) {
        const char *const *replaced = side->replacements.settings.text;

        if ((replaced[FLAG_KERNEL] || replaced[FLAG_MODULES]) && *side->build.text &&
            !builds_differ(side->build.text, against->sides[0].build.text))
            print_note(format, out, "Sides A and %c have the same build of the kernel and of KVM.",
                       side->letter);
        groups = later(groups, side->sweep.summary.group_count);
        for (size_t i = 0; i < side->sweep.summary.platform_count; i++) {
            const char *warning;
            json_t *count;

            json_object_foreach (side->sweep.summary.platforms[i].warnings, warning, count)
                print_note(format, out, "In %s of side %c: %s.",
                           counted((uint64_t)json_integer_value(count), "run").text, side->letter,
                           warning);
        }
    }
    if (rows < groups * (against->side_count - 1))
        print_note(format, out, "Left out: %s with runs on one side only.",
                   counted(groups * (against->side_count - 1) - rows, "row").text);
}

/* Gives how many rows have not settled. */
static size_t print_verdicts(struct against *against, enum format format)
{
    struct contrasts contrasts = contrasts_of(against);
    struct summary *own = &against->sides[0].sweep.summary;
    bool is_data = format == FORMAT_CSV || format == FORMAT_JSON;
    size_t unsettled = count_unsettled(against, &contrasts);
    uint64_t shown = 0;

    summary_sort(own, NULL);
    for (size_t i = 0; i < own->platform_count; i++)
        shown |= own->platforms[i].settings_shown;
    print_sides(against, format, stdout);
    if (contrasts.count) {
        AUTO_FREE char *shared =
            group_settings(own->groups[0], ~groups_varying(own->groups, own->group_count));

        print_note(format, stdout, "%s", shared);
        contrasts_print(contrasts, shown, format, stdout);
    }
    print_doubts(against, contrasts.count, is_data ? FORMAT_TABLE : format,
                 is_data ? stderr : stdout);
    free(contrasts.items);
    return unsettled;
}

static bool run_and_judge(struct against *against, const struct boot_plans *plans,
                          enum format format, struct error *error)
{
    struct sweep outcome = *against->sweep;
    struct error cause;

    if (!writer_open(&against->writer, outcome.output, error))
        return false;
    against->progress = progress_begin(plans->runs, plans->seconds);

    bool finished = boots_run(against, plans->items, plans->count, &cause) &&
                    run_until_settled(against, &cause);

    progress_end(&against->progress);
    writer_close(&against->writer);

    size_t unsettled = print_verdicts(against, format);
    size_t groups = 0;

    for (const struct side *side = against->sides; side < against->sides + against->side_count;
         side++) {
        outcome.failures += side->sweep.failures;
        outcome.prevented += side->sweep.prevented;
        groups += side->sweep.summary.group_count;
    }
    if (finished)
        warn_of_unsettled(&outcome, unsettled);
    return conclude_sweep(&outcome, groups > 0, finished ? NULL : &cause, error);
}

static void print_plan(const struct against *against, const struct boot_plans *plans)
{
    long seconds = lround(ceil(plans->seconds));
    const char *identity;
    json_t *plan;

    for (const struct side *side = against->sides; side < against->sides + against->side_count;
         side++)
        json_object_foreach (side->plans, identity, plan)
            print_note(FORMAT_TABLE, stdout, "%c%.0f: %s", side->letter,
                       number_at(plan, "against.combination"), text_at(plan, "command"));
    printf("%zu sides x %" PRIu64
           " repeats: %zu runs to do in %s, %zu at a time, in about %ld min %ld s\n",
           against->side_count, against->sweep->repeat, plans->runs,
           counted(plans->count, "boot").text, boots_at_once(against), seconds / 60, seconds % 60);
    print_settling(against->sweep);
}

bool against_main(const struct arguments *arguments, const struct sweep *sweep, struct error *error)
{
    const char *const *given = arguments->settings.text;
    __attribute__((cleanup(sides_free))) struct against against = {.sweep = sweep};
    AUTO_PLANS struct boot_plans plans = {0};

    if (!sides_parse(&against, arguments, error))
        return false;
    against.is_calibrated = given[FLAG_CALIBRATION];
    if (given[FLAG_CALIBRATION] &&
        !calibration_read(given[FLAG_CALIBRATION], &against.calibration, error))
        return false;
    against.interrupt_fd = interrupt_catch();
    if ((given[FLAG_DRY_RUN] || (given[FLAG_RESUME] && sweep->appends)) && !survey(&against, error))
        return false;
    if (given[FLAG_RESUME] && !resume(&against, error))
        return false;
    for (uint64_t round = 0; round < sweep->repeat; round++)
        plan_round(&plans, &against, round, lacks_run, &round);
    if (!given[FLAG_DRY_RUN])
        return run_and_judge(&against, &plans, arguments->format, error);
    print_plan(&against, &plans);
    return true;
}
