/* The sweep command. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"
#include "harness/report/report.h"
#include "harness/sweep/settle.h"

#include <inttypes.h>

static void print_plan(const struct sweep *sweep)
{
    long seconds = lround(ceil(sweep_seconds_left(sweep)));

    for (size_t i = 0; i < sweep->count; i++) {
        AUTO_FREE char *command = config_command(&sweep->combinations[i].config);

        print_note(FORMAT_TABLE, stdout, "%zu: %s", i + 1, command);
    }
    printf("%zu combinations x %" PRIu64 " repeats: %zu runs to do, in about %ld min %ld s\n",
           sweep->count, sweep->repeat, sweep_runs_left(sweep), seconds / 60, seconds % 60);
    if (sweep->settles)
        printf("Then more, until every interval is within %g%% or %s have passed in all\n",
               100 * sweep->settled_width, time_text(sweep->budget_ns).text);
}

static void name_the_unsettled(const struct sweep *sweep)
{
    size_t count = settle_count_wanted(sweep);

    if (!count)
        return;
    complain("warning: %s did not settle to %g%% within --budget %s%s",
             counted(count, "combination").text, 100 * sweep->settled_width,
             time_text(sweep->budget_ns).text, sweep->output ? "; --resume goes on" : "");
    settle_print_wanted(sweep, stderr);
}

static bool sweep_and_report(struct sweep *sweep, const struct host *host,
                             const struct arguments *arguments, struct error *error)
{
    struct error cause;

    sweep->interrupt_fd = interrupt_catch();

    bool finished = sweep_run(sweep, host, &cause);
    bool can_resume = sweep->output && !is_stdout(sweep->output) && sweep->summary.group_count;

    summary_sort(&sweep->summary, arguments->settings.text[FLAG_BASELINE]);
    report_print(&sweep->summary, arguments->format, stdout);
    if (!finished)
        return FAIL(error, cause.kind, "%s%s", cause.text,
                    can_resume ? "; --resume will run what is missing" : "");
    name_the_unsettled(sweep);
    if (sweep->failures)
        return FAIL(error, ERROR_BROKE, "%zu run(s) failed", sweep->failures);
    if (sweep->prevented)
        return FAIL(error, ERROR_BROKE, "a limit kept %s from starting%s",
                    counted(sweep->prevented, "run").text,
                    can_resume ? "; raise it, and --resume will run what is missing" : "");
    return true;
}

static bool check_baseline(const struct sweep *sweep, const char *baseline, struct error *error)
{
    size_t lock;

    if (!baseline)
        return true;
    if (!find_name(baseline, "lock", lock_names, NULL, &lock, error))
        return FAIL_IN(error, "--baseline");
    for (size_t i = 0; i < sweep->count; i++)
        if (sweep->combinations[i].config.lock == lock_at(lock))
            return true;
    return FAIL(error, ERROR_USAGE, "--baseline: %s is not in --lock", baseline);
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
    if (!check_baseline(sweep, settings->text[FLAG_BASELINE], error))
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
    struct host_needs needs = {0};

    if (!plan_sweep(&sweep, settings, error))
        return false;
    for (size_t i = 0; i < sweep.count; i++)
        needs_add(&needs, &sweep.combinations[i].config);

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
    if (settings->text[FLAG_RESUME] && !sweep_resume(&sweep, resume_path, &host, error))
        return false;
    note_resumed(&sweep);
    if (!settings->text[FLAG_DRY_RUN])
        return sweep_and_report(&sweep, &host, arguments, error);
    print_plan(&sweep);
    return true;
}
