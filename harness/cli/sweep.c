/* The sweep command. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/against.h"
#include "harness/report/baseline.h"
#include "harness/report/limits.h"
#include "harness/report/report.h"
#include "harness/sweep/settle.h"
#include "harness/sweep/side.h"

#include <inttypes.h>
#include <string.h>
#include <strings.h>

void print_settling(const struct sweep *sweep)
{
    if (sweep->settles)
        printf("Then more, until every interval is within %g%% or %s have passed in all\n",
               100 * sweep->settled_width, time_text(sweep->budget_ns).text);
}

static void print_plan(const struct sweep *sweep)
{
    long seconds = lround(ceil(sweep_seconds_left(sweep)));

    for (size_t i = 0; i < sweep->count; i++) {
        AUTO_FREE char *command = config_command(&sweep->combinations[i].config);

        print_note(FORMAT_TABLE, stdout, "%zu: %s", i + 1, command);
    }
    printf("%zu combinations x %" PRIu64 " repeats: %zu runs to do, in about %ld min %ld s\n",
           sweep->count, sweep->repeat, sweep_runs_left(sweep), seconds / 60, seconds % 60);
    print_settling(sweep);
}

void warn_of_unsettled(const struct sweep *sweep, size_t count)
{
    if (count)
        complain("warning: %s did not settle to %g%% within --budget %s%s",
                 counted(count, "combination").text, 100 * sweep->settled_width,
                 time_text(sweep->budget_ns).text, sweep->output ? "; --resume goes on" : "");
}

bool conclude_sweep(const struct sweep *sweep, bool has_records, const struct error *cause,
                    struct error *error)
{
    bool can_resume = sweep->output && !is_stdout(sweep->output) && has_records;

    if (cause)
        return FAIL(error, cause->kind, "%s%s", cause->text,
                    can_resume ? "; --resume will run what is missing" : "");
    if (sweep->failures)
        return FAIL(error, ERROR_BROKE, "%zu run(s) failed", sweep->failures);
    if (sweep->prevented)
        return FAIL(error, ERROR_BROKE, "a limit kept %s from starting%s",
                    counted(sweep->prevented, "run").text,
                    can_resume ? "; raise it, and --resume will run what is missing" : "");
    return true;
}

static bool sweep_and_report(struct sweep *sweep, const struct host *host,
                             const struct arguments *arguments, struct error *error)
{
    struct error cause;

    sweep->interrupt_fd = interrupt_catch();

    bool finished = sweep_run(sweep, host, &cause);
    const char *baseline = arguments->settings.text[FLAG_BASELINE];

    if (!baseline_apply(&sweep->summary, baseline, arguments->format, error) && finished)
        complain("warning: %s", error->text);
    limits_apply(&sweep->summary, sweep->limits);
    report_print(&sweep->summary, arguments->format, stdout);
    if (finished) {
        warn_of_unsettled(sweep, settle_count_wanted(sweep));
        settle_print_wanted(sweep, stderr);
    }
    return conclude_sweep(sweep, sweep->summary.group_count > 0, finished ? NULL : &cause, error);
}

/* The sweep outside counts the failed runs, and reports. */
static bool run_side(struct sweep *sweep, const struct host *host, bool is_dry_run,
                     struct error *error)
{
    if (is_dry_run)
        return side_write_plan(sweep, host, error);
    sweep->interrupt_fd = interrupt_catch();
    return !sweep->count || sweep_run(sweep, host, error);
}

/* The value as the flags give it, or "" if this combination has no such tunable. */
static char *baseline_text(const struct config *config, const struct baseline *baseline)
{
    struct error ignored;
    size_t index;

    if (baseline->flag == FLAG_RATIO)
        return formatted("%g", (double)config_all_vcpus(config) / (double)config->pcpus);
    if (baseline->flag != FLAG_TUNE)
        return config_has(config, baseline->flag) ? config_text(config, baseline->flag)
                                                  : copy_text("");
    if (!find_name(baseline->name.text, "", tunable_names, config, &index, &ignored))
        return copy_text("");
    return copy_text(tunable_text(config, index).text);
}

/* Before the runs, so that a typing mistake costs none. The sweep must already have the value. */
static bool check_baseline(const struct sweep *sweep, const struct settings *settings,
                           struct error *error)
{
    const char *text = settings->text[FLAG_BASELINE];
    struct baseline baseline = baseline_parse(text ? text : "");
    __attribute__((cleanup(sweep_free))) struct sweep only = {0};
    struct settings narrowed = *settings;

    if (!text)
        return true;
    if (!strcasecmp(baseline.value, "auto") ||
        (strchr(baseline.value, ',') && baseline.flag != FLAG_LABEL &&
         baseline.flag != FLAG_CPU_LIST))
        return FAIL(error, ERROR_USAGE, "--baseline needs one value, which is not auto");
    narrowed.text[baseline.flag] = baseline.value;
    narrowed.tunes[0] = text;
    narrowed.tune_count = baseline.flag == FLAG_TUNE;
    if (!sweep_expand(&only, &narrowed, error))
        return FAIL_IN(error,
                       narrowed.tune_count ? "--baseline, which names no setting" : "--baseline");
    for (size_t i = 0; i < only.count; i++) {
        AUTO_FREE char *wanted = baseline_text(&only.combinations[i].config, &baseline);

        for (size_t j = 0; j < sweep->count; j++) {
            AUTO_FREE char *swept = baseline_text(&sweep->combinations[j].config, &baseline);

            if (!strcmp(wanted, swept) && (*wanted || baseline.flag != FLAG_TUNE))
                return true;
        }
        if (*wanted)
            break;
    }
    return FAIL(error, ERROR_USAGE, "--baseline: %s is not in --%s", baseline.value,
                flags[baseline.flag].name);
}

static bool parse_settling(struct sweep *sweep, const struct settings *settings,
                           struct error *error)
{
    sweep->settles = settings->text[FLAG_SETTLE];
    if (!sweep->settles && settings->text[FLAG_BUDGET])
        return FAIL(error, ERROR_USAGE, "--budget needs --settle");
    if (!sweep->settles)
        return true;
    if (!parse_percent(settings->text[FLAG_SETTLE], &sweep->settled_width, error))
        return FAIL_IN(error, "--settle");
    sweep->settled_width /= 100;
    return setting_number(settings, FLAG_BUDGET, &sweep->budget_ns, error);
}

static bool plan_sweep(struct sweep *sweep, const struct settings *settings, struct error *error)
{
    sweep->output = settings->text[FLAG_OUTPUT];
    sweep->trace = settings->text[FLAG_TRACE];
    sweep->appends = has_contents(sweep->output);
    if (settings->text[FLAG_RESUME] && (!sweep->output || is_stdout(sweep->output)))
        return FAIL(error, ERROR_USAGE, "--resume needs -o FILE, the file to go on with");
    if (is_stdout(sweep->trace))
        return FAIL(error, ERROR_USAGE, "--trace: a sweep writes a file for each run, so not to -");
    if (!setting_number(settings, FLAG_REPEAT, &sweep->repeat, error))
        return false;
    if (!parse_settling(sweep, settings, error))
        return false;
    if (!sweep_expand(sweep, settings, error))
        return false;
    if (!check_baseline(sweep, settings, error))
        return false;
    if (!limits_parse(settings->text[FLAG_LIMIT], &sweep->limits, error))
        return false;
    for (size_t i = 0; i < sweep->count; i++)
        if (!record_check_series(&sweep->combinations[i].config, error))
            return false;
    return check_outputs(settings, error);
}

/* So that a sweep of every workload runs on any host. It fails if that would leave nothing. */
static bool drop_unsuited(struct sweep *sweep, const struct host *host, struct error *error)
{
    size_t kept = 0;

    for (size_t i = 0; i < sweep->count; i++)
        if (config_suits_workload(&sweep->combinations[i].config, host, error))
            sweep->combinations[kept++] = sweep->combinations[i];
    if (kept && kept < sweep->count)
        complain("warning: %s left out: %s", counted(sweep->count - kept, "combination").text,
                 error->text);
    sweep->count = kept;
    return kept;
}

void note_resumed(const struct sweep *sweep)
{
    note_duplicates("the file to resume", sweep->duplicates);
    if (sweep->other_builds)
        complain("note: the file to resume has %s of another build of KVM; they do not count",
                 counted(sweep->other_builds, "record").text);
}

bool sweep_main(const struct arguments *arguments, struct error *error)
{
    const struct settings *settings = &arguments->settings;
    __attribute__((cleanup(sweep_free))) struct sweep sweep = {0};
    AUTO_HOST struct host host = NO_HOST;

    if (!plan_sweep(&sweep, settings, error))
        return false;
    if (settings->against_count)
        return against_main(arguments, &sweep, error);

    struct host_needs needs = sweep_needs(&sweep);
    const struct config *first = &sweep.combinations[0].config;
    const char *resume_path = first->emulate ? EMULATED_RESUME_PATH : sweep.output;

    if (needs_emulator(first))
        return emulate_command(arguments, first, &needs, stderr, error);
    if (!prepare_host(&host, settings, &needs, SWEEP_CALIBRATION_NS, NULL, error))
        return false;
    if (!drop_unsuited(&sweep, &host, error))
        return false;
    if (!sweep_bind(&sweep, &host, error))
        return false;
    if (side_take_over(&sweep, &host))
        return run_side(&sweep, &host, settings->text[FLAG_DRY_RUN], error);
    if (settings->text[FLAG_RESUME] && !sweep_resume(&sweep, resume_path, &host, error))
        return false;
    note_resumed(&sweep);
    if (!settings->text[FLAG_DRY_RUN])
        return sweep_and_report(&sweep, &host, arguments, error);
    print_plan(&sweep);
    return true;
}
