/* From the chosen checks to TAP, JUnit and the exit status, on this host or under an emulator. */
#include "harness/cli/testing.h"

#include "harness/base/escape.h"
#include "harness/base/interrupt.h"
#include "harness/base/junit.h"
#include "harness/base/output.h"
#include "harness/smoke/heading.h"
#include "harness/smoke/junit.h"
#include "harness/smoke/metrics.h"

enum test_format { AS_TAP, AS_KTAP, AS_METRICS };
enum { KSELFTEST_SKIP = 4 };

static enum test_format format_of(const struct arguments *arguments)
{
    uint64_t format = AS_TAP;
    struct error ignored;

    setting_number(&arguments->settings, FLAG_SMOKE_FORMAT, &format, &ignored);
    return (enum test_format)format;
}

static bool parse_required(const char *list, unsigned *required, struct error *error)
{
    static const char *const names[] = {"kvm", "kvm-kick", "ple", "stats", "steal-time", NULL};
    uint64_t features = 0;

    if (list && !find_names(list, "feature", name_in_array, names, &features, error))
        return FAIL_IN(error, "--require");
    *required = list ? (unsigned)features | 1U << FEATURE_KVM : 0;
    return true;
}

static bool end_early(const char *words, const struct error *error)
{
    fputs(words, stdout);
    put_plain(stdout, error->text);
    putchar('\n');
    return false;
}

static bool bail_out(const struct error *error)
{
    return end_early("Bail out! ", error);
}

static const char *why_not_run(const struct score *score)
{
    for (size_t i = 0; i < score->count; i++)
        if (score->points[i].outcome.kind == OUTCOME_NOT_RUN)
            return score->points[i].outcome.why.text;
    return "";
}

static bool run_suite(const struct suite *suite, const struct torture *torture,
                      const struct host_needs *needs, struct score *score, struct error *error)
{
    AUTO_HOST struct host host = NO_HOST;
    int interrupt_fd = interrupt_catch();
    bool has_kvm = measure_prepare(&host, needs, MS_NS, error);

    if (score->is_ktap)
        printf("1..%zu\n", suite_count(suite, &host, has_kvm ? NULL : error, score) +
                               (has_kvm && torture ? torture_count(torture) : 0));
    else
        puts("TAP version 13");
    heading_print(&host, stdout);
    suite_run(suite, &host, has_kvm ? NULL : error, interrupt_fd, score);
    if (has_kvm && torture)
        torture_run(torture, &host, interrupt_fd, score);
    if (interrupt_seen(interrupt_fd)) {
        error_set(error, ERROR_BROKE, "interrupted");
        return bail_out(error);
    }
    if (score->not_run && !score->failures) {
        error_set(error, score->is_ktap ? ERROR_BROKE : ERROR_HOST, "%s could not be run: %s",
                  counted(score->not_run, "check").text, why_not_run(score));
        return bail_out(error);
    }
    if (!score->is_ktap)
        printf("1..%zu\n", score_lines(score));
    if (score->todos)
        printf("# %zu TODO not met, which --strict would fail\n", score->todos);
    if (score->retried)
        printf("# %zu passed only when tried again\n", score->retried);
    if (score->unjudged)
        printf("# %zu could not be judged and may have failed, which --strict does not pass\n",
               score->unjudged);
    if (score->not_run)
        printf("# %zu more did not run: %s\n", score->not_run, why_not_run(score));
    score_print_bugs(score);
    printf("# %zu passed, %zu failed, %zu skipped\n", score->passes, score->failures, score->skips);
    if (!has_kvm && names_a_limit(error->text) && !score->failures)
        error->kind = ERROR_HOST;
    if (!has_kvm && error->kind == ERROR_BROKE)
        return false;
    if (score->failures)
        return FAIL(error, ERROR_BROKE, "%zu of %zu checks failed", score->failures,
                    score_lines(score));
    if (score->unjudged && score->is_strict)
        return FAIL(error, ERROR_HOST,
                    "%s could not be judged and may have failed; try an idle host",
                    counted(score->unjudged, "check").text);
    if (has_kvm && !score->has_tested)
        return FAIL(error, ERROR_HOST, "nothing was tested: every selected check was skipped");
    return has_kvm;
}

/* With --format prometheus the metrics take standard output, and TAP goes to standard error. */
static bool send_metrics(const struct score *score, bool ok, struct error *error)
{
    struct error cause;
    FILE *out = output_open("-", &cause);

    if (out)
        metrics_print(score, ok ? 0 : (int)error->kind, out);
    if (out && output_close(out, "standard output", &cause))
        return ok;
    *error = cause;
    return false;
}

/* Unless the machine failed, the command inside it has printed its TAP and sent its JUnit file. */
static bool test_in_emulator(const struct arguments *arguments, const struct config *config,
                             const struct host_needs *needs, const struct score *score,
                             struct error *error)
{
    const char *junit_path = arguments->settings.text[FLAG_JUNIT];
    AUTO_FREE char *console = NULL;
    size_t bytes;
    FILE *stream = or_exit(open_memstream(&console, &bytes));
    bool ok = emulate_command(arguments, config, needs, stream, error);
    struct error cause;

    fclose(stream);
    if (ok || !*error->text)
        return ok;
    if (junit_path &&
        !junit_save_error(arguments->command->name, error->text, console, junit_path, &cause))
        complain("%s", cause.text);
    fputs(console, stderr);
    if (format_of(arguments) == AS_METRICS)
        return send_metrics(score, false, error);
    if (error->kind == ERROR_HOST && score->is_ktap)
        return end_early("1..0 # SKIP ", error);
    return error->kind == ERROR_USAGE ? false : bail_out(error);
}

/* A pipe or a device gets only the result, because it cannot be written twice. */
bool testing_claim_junit(const struct arguments *arguments, const char *why, struct error *error)
{
    const char *path = arguments->settings.text[FLAG_JUNIT];

    if (!path)
        return true;
    if (is_stream(path))
        return output_check(path, error);
    return junit_save_error(arguments->command->name, why, "", path, error);
}

bool testing_run(const struct arguments *arguments, const struct suite *suite,
                 const struct torture *torture, struct score *score, struct error *error)
{
    const char *junit_path = arguments->settings.text[FLAG_JUNIT];
    bool wants_metrics = format_of(arguments) == AS_METRICS;
    struct config config;

    if (wants_metrics && is_stdout(junit_path))
        return FAIL(error, ERROR_USAGE, "--format prometheus needs the standard output to itself");
    if (!config_parse(&config, &arguments->settings, error))
        return false;
    if (!testing_claim_junit(arguments, "it has not ended, or it was killed", error))
        return false;

    struct host_needs needs = needs_of(&config);

    if (torture)
        needs.longest_ns = torture_longest_ns(torture);
    /* With --emulate, the outer process prints it, in case the machine never starts. */
    if (score->is_ktap && (!config.emulate || needs_emulator(&config)))
        puts("KTAP version 1");
    fflush(stdout);
    if (needs_emulator(&config))
        return test_in_emulator(arguments, &config, &needs, score, error);
    if (wants_metrics)
        output_reserve_stdout();

    bool ok = run_suite(suite, torture, &needs, score, error);

    if (junit_path && !junit_save(score, junit_path, error))
        ok = false;
    return wants_metrics ? send_metrics(score, ok, error) : ok;
}

/* To kselftest, 77 is a failure, and 2 is a failure that was expected. */
int smoke_status(const struct arguments *arguments, int status)
{
    if (!status || format_of(arguments) != AS_KTAP)
        return status;
    return status == ERROR_HOST || status == KSELFTEST_SKIP ? KSELFTEST_SKIP : ERROR_BROKE;
}

bool testing_read_flags(const struct arguments *arguments, struct score *score, struct error *error)
{
    const char *const *given = arguments->settings.text;

    *score = (struct score){.command = arguments->command->name,
                            .tap = stdout,
                            .is_strict = given[FLAG_STRICT] != NULL,
                            .is_ktap = format_of(arguments) == AS_KTAP};
    if (!parse_required(given[FLAG_REQUIRE], &score->required, error))
        return false;
    if (given[FLAG_ALLOW] &&
        !find_names(given[FLAG_ALLOW], "bug", bug_names, NULL, &score->allowed, error))
        return FAIL_IN(error, "--allow");
    return true;
}
