/* The smoke command: every check, on every ring and wake path that the host has. */
#include "harness/base/files.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/smoke/results.h"
#include "harness/sweep/measure.h"

#include <string.h>

/* Only a broken host meets the limit. After a failure it shrinks, which bounds the whole test. */
#define LIMIT_NS (5 * SECOND_NS)
#define LIMIT_AFTER_FAILURE_NS (300 * MS_NS)

static bool parse_required(const char *list, unsigned *required, struct error *error)
{
    static const char *const names[] = {"kvm", "kvm-kick", "ple", "stats", "steal-time", NULL};
    AUTO_FREE char *copy = list ? formatted("%s", list) : NULL;
    char *rest = copy;
    size_t feature;

    for (const char *name; (name = strsep(&rest, ","));) {
        if (!find_name(name, "feature", name_in_array, names, &feature, error))
            return FAIL_IN(error, "--require");
        *required |= 1U << feature | 1U << FEATURE_KVM;
    }
    return true;
}

static void run_check(struct results *results, struct venue venue, char *name,
                      void (*check)(const struct venue *, struct outcome *))
{
    struct result result = {.venue = word("ring %s, %s wake", venue.ring, venue.wake),
                            .name = name};
    uint64_t begin_ns = now_ns();

    venue.limit_ns =
        results->failures > results->required_missing ? LIMIT_AFTER_FAILURE_NS : LIMIT_NS;
    if (!interrupt_seen())
        check(&venue, &result.outcome);
    result.seconds = (double)(now_ns() - begin_ns) / (double)SECOND_NS;
    if (interrupt_seen())
        free(name);
    else
        results_add(results, result, stdout);
}

static void run_venue(struct results *results, struct venue venue)
{
    for (const struct check *check = host_checks; check->name; check++)
        run_check(results, venue, formatted("%s", check->name), check->run);
    for (size_t i = 0; lock_at(i); i++) {
        for (int ratio = 1; ratio <= 2 && !lock_at(i)->faulty; ratio++) {
            venue.lock = lock_at(i)->name;
            venue.ratio = ratio == 1 ? "1" : "2";
            run_check(results, venue,
                      formatted("%s excludes and makes progress at ratio %d", venue.lock, ratio),
                      check_lock);
        }
    }
}

static struct result feature_result(const char *name, enum feature feature, bool present,
                                    const struct error *why)
{
    return (struct result){.venue = word("host"),
                           .name = formatted("%s", name),
                           .outcome = {present ? OUTCOME_PASS : OUTCOME_SKIP, feature, *why}};
}

static bool run_all(struct results *results, struct host *host, struct error *error)
{
    bool has_kvm = measure_prepare(host, &(struct settings){0}, MS_NS, error);

    puts("TAP version 13");
    results_add(results, feature_result("KVM is usable", FEATURE_KVM, has_kvm, error), stdout);
    if (has_kvm)
        results_add(results,
                    feature_result("KVM serves HLT and KICK_CPU", FEATURE_KVM_KICK,
                                   host->has_kvm_wake, &host->no_kvm_wake),
                    stdout);
    for (int vmm = !host->has_kvm_wake; has_kvm && vmm < 2; vmm++)
        for (int ring3 = 0; ring3 < 2; ring3++)
            run_venue(results, (struct venue){.host = host,
                                              .ring = ring3 ? "3" : "0",
                                              .wake = vmm ? "vmm" : "kvm"});
    if (interrupt_seen()) {
        puts("Bail out! interrupted");
        return FAIL(error, ERROR_BROKE, "interrupted");
    }
    printf("1..%zu\n# %zu passed, %zu failed, %zu skipped\n", results->count,
           results->count - results->failures - results->skips, results->failures, results->skips);
    if (results->failures)
        return FAIL(error, ERROR_BROKE, "%zu of %zu checks failed", results->failures,
                    results->count);
    return has_kvm;
}

bool smoke_main(const struct arguments *arguments, struct error *error)
{
    const char *junit_path = arguments->settings.text[FLAG_JUNIT];
    struct results results = {0};
    struct host host;
    FILE *junit = NULL;

    if (!parse_required(arguments->settings.text[FLAG_REQUIRE], &results.required, error) ||
        (junit_path && !(junit = output_open(junit_path, error))))
        return false;
    interrupt_catch();

    bool ok = run_all(&results, &host, error);

    if (junit) {
        results_write_junit(&results, host.names.nodename, junit);
        ok = output_close(junit, junit_path, error) && ok;
    }
    results_free(&results);
    host_close(&host);
    return ok;
}
