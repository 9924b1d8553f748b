/* The smoke command: every check, on every ring and wake path that the host has. */
#include "harness/base/files.h"
#include "harness/base/interrupt.h"
#include "harness/cli/commands.h"
#include "harness/smoke/suite.h"

static bool parse_required(const char *list, unsigned *required, struct error *error)
{
    static const char *const names[] = {"kvm", "kvm-kick", "ple", "stats", "steal-time", NULL};
    uint64_t features = 0;

    if (list && !find_names(list, "feature", name_in_array, names, &features, error))
        return FAIL_IN(error, "--require");
    *required = list ? (unsigned)features | 1U << FEATURE_KVM : 0;
    return true;
}

static void print_list(const struct suite *suite)
{
    struct table table = table_with("kind|check|expects");

    for (const struct entry *entry = suite->entries; entry < suite->entries + suite->count; entry++)
        if (entry->is_chosen)
            table_cells(&table, entry->kind->name, entry->name, entry->check->promise, NULL);
    table_print(&table, FORMAT_TABLE, stdout);
}

static bool run_suite(const struct suite *suite, struct host *host, const struct extent *extent,
                      struct score *score, struct error *error)
{
    int interrupt_fd = interrupt_catch();
    bool has_kvm = measure_prepare(host, extent, MS_NS, error);

    puts("TAP version 13");
    suite_run(suite, host, has_kvm ? NULL : error, interrupt_fd, score);
    if (interrupt_seen(interrupt_fd)) {
        puts("Bail out! interrupted");
        return FAIL(error, ERROR_BROKE, "interrupted");
    }
    printf("1..%zu\n", score->count);
    if (score->todos)
        printf("# %zu TODO not met, which --strict would fail\n", score->todos);
    printf("# %zu passed, %zu failed, %zu skipped\n", score->passes, score->failures, score->skips);
    if (!has_kvm && error->kind == ERROR_BROKE)
        return false;
    if (score->failures)
        return FAIL(error, ERROR_BROKE, "%zu of %zu checks failed", score->failures, score->count);
    return has_kvm;
}

static bool smoke(const struct arguments *arguments, const struct suite *suite, struct score *score,
                  struct error *error)
{
    const char *junit_path = arguments->settings.text[FLAG_JUNIT];
    AUTO_HOST struct host host = NO_HOST;
    struct config config;

    if (!config_parse(&config, &arguments->settings, error))
        return false;
    if (junit_path && !output_check(junit_path, error))
        return false;

    struct extent extent = extent_of(&config);

    if (needs_emulator(&config))
        return emulate_command(arguments, &config, &extent, error);

    bool ok = run_suite(suite, &host, &extent, score, error);

    if (!junit_path)
        return ok;

    FILE *junit = output_open(junit_path, error);

    if (!junit)
        return false;
    score_write_junit(score, host.names.nodename, junit);
    return output_close(junit, junit_path, error) && ok;
}

bool smoke_main(const struct arguments *arguments, struct error *error)
{
    const char *const *given = arguments->settings.text;
    struct score score = {.tap = stdout, .is_strict = given[FLAG_STRICT] != NULL};
    struct suite suite = {0};

    if (!parse_required(given[FLAG_REQUIRE], &score.required, error))
        return false;

    bool ok = suite_choose(&suite, given[FLAG_ONLY], error);

    if (ok && given[FLAG_LIST])
        print_list(&suite);
    else if (ok)
        ok = smoke(arguments, &suite, &score, error);
    free(score.points);
    free(suite.entries);
    return ok;
}
