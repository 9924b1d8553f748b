/* Gathers the registered checks, and runs them in one mode after another. */
#include "harness/smoke/suite.h"

#include "harness/base/interrupt.h"

#include <string.h>
#include <strings.h>

/*
 * Only a broken host reaches the time limit. After one check has timed out, the later checks get
 * the shorter limit, which bounds the whole test.
 */
#define LIMIT_NS (20 * SECOND_NS)
#define LATER_LIMIT_NS SECOND_NS

extern const struct kind *const kinds_begin[] __asm__("__start_check_registry");
extern const struct kind *const kinds_end[] __asm__("__stop_check_registry");

/* These checks only report what probing the host has already shown, so they run in no mode. */
static const struct check host_checks[] = {
    {"KVM is usable", .promise = "a VM can be created and run", .where = "dmesg"},
    {"KVM serves HLT and KICK_CPU", .promise = "a vCPU that has kicked itself returns from HLT",
     .where = "kvm_emulate_hypercall, kvm_pv_kick_cpu_op, __kvm_emulate_halt",
     .tests_features = 1 << FEATURE_KVM_KICK},
};
static const struct kind host_kind = {"host", host_checks, COUNT_OF(host_checks)};

static void add_entry(struct suite *suite, struct entry entry)
{
    if (entry.lock)
        snprintf(entry.name, sizeof entry.name, "%s %s at ratio %u", entry.lock->name,
                 entry.check->name, entry.ratio);
    else
        snprintf(entry.name, sizeof entry.name, "%s", entry.check->name);
    *APPEND(suite->entries, suite->count) = entry;
}

static void add_kind(struct suite *suite, const struct kind *kind)
{
    for (const struct check *check = kind->checks; check < kind->checks + kind->count; check++) {
        struct entry entry = {.kind = kind, .check = check};

        if (!check->for_each_lock)
            add_entry(suite, entry);
        for (size_t i = 0; check->for_each_lock && lock_at(i); i++) {
            entry.lock = lock_at(i);
            for (entry.ratio = 1; entry.ratio <= 2 && !entry.lock->faulty; entry.ratio++)
                add_entry(suite, entry);
        }
    }
}

static const char *kind_names(const void *context, size_t index)
{
    const struct suite *suite = context;

    if (index >= suite->count)
        return NULL;

    const struct kind *kind = suite->entries[index].kind;

    return index && !strcmp(suite->entries[index - 1].kind->name, kind->name) ? "" : kind->name;
}

static bool choose(struct suite *suite, const char *name, struct error *error)
{
    bool found = false;
    size_t index;

    for (struct entry *entry = suite->entries; entry < suite->entries + suite->count; entry++) {
        bool matches = !strcasecmp(name, entry->name) || !strcasecmp(name, entry->kind->name);

        entry->is_chosen |= matches;
        found |= matches;
    }
    if (found)
        return true;
    find_name(name, "kind", kind_names, suite, &index, error);
    return FAIL_IN(error, "--only takes the kinds and names that --list shows");
}

void suite_gather(struct suite *suite)
{
    size_t kinds = ((uintptr_t)kinds_end - (uintptr_t)kinds_begin) / sizeof(void *);

    add_kind(suite, &host_kind);
    for (size_t i = 0; i < kinds; i++)
        add_kind(suite, kinds_begin[i]);
}

bool suite_choose(struct suite *suite, const char *only, struct error *error)
{
    AUTO_FREE char *copy = only ? copy_text(only) : NULL;
    char *rest = copy;

    suite_gather(suite);
    for (size_t i = 0; i < suite->count; i++)
        suite->entries[i].is_chosen = !only && !suite->entries[i].check->only_if_named;
    for (const char *name; (name = strsep(&rest, ","));)
        if (!choose(suite, name, error))
            return false;
    return true;
}

/* A check that --require needs runs even if it was not chosen. */
static bool is_wanted(const struct entry *entry, const struct score *score)
{
    return entry->is_chosen || entry->check->tests_features & score->required;
}

static struct test_point point_of(const struct entry *entry, struct short_text mode)
{
    return (struct test_point){.mode = mode,
                               .name = entry->name,
                               .promise = entry->check->promise,
                               .where = entry->check->where,
                               .is_chosen = entry->is_chosen};
}

static void add_host_result(struct score *score, const struct entry *entry, enum support support,
                            enum feature feature, const struct error *why)
{
    struct test_point point = point_of(entry, short_text("host"));

    if (support != SUPPORT_WORKS)
        point.outcome =
            (struct outcome){.kind = support == SUPPORT_BROKEN ? OUTCOME_FAIL : OUTCOME_SKIP,
                             .missing = feature,
                             .why = *why};
    score_add(score, point);
}

/*
 * Returns whether the check gets a test point in this mode. If the host lacks the kvm wake path, a
 * check that also runs on the vmm path is reported only there. The other checks are still reported.
 */
static bool is_reported_in_mode(const struct check *check, const struct host *host, enum mode mode)
{
    bool has_path =
        !(mode & KVM_WAKE_MODES) || host->kvm_wake != SUPPORT_ABSENT || host->kicks_by_msi;

    return check->modes & mode && (has_path || !(check->modes & ~(unsigned)KVM_WAKE_MODES));
}

size_t suite_count(const struct suite *suite, const struct host *host, const struct error *no_kvm,
                   const struct score *score)
{
    size_t count = 1;

    if (no_kvm)
        return count;
    count += is_wanted(&suite->entries[1], score);
    for (const struct entry *entry = suite->entries; entry < suite->entries + suite->count; entry++)
        for (enum mode mode = RING_0_KVM; mode & EVERYWHERE; mode <<= 1)
            count += is_wanted(entry, score) && is_reported_in_mode(entry->check, host, mode);
    return count;
}

static struct outcome run_entry(const struct entry *entry, struct attempt *attempt)
{
    attempt->check = entry->check;
    attempt->lock = entry->lock;
    attempt->ratio = entry->ratio;
    attempt->outcome = (struct outcome){0};
    if (!interrupt_seen(attempt->interrupt_fd))
        attempt_run_with_retries(attempt);
    if (interrupt_seen(attempt->interrupt_fd))
        return outcome_not_run("the smoke test was interrupted");
    if (attempt->outcome.timed_out)
        attempt->limit_ns = LATER_LIMIT_NS;
    return attempt->outcome;
}

struct outcome suite_try(const char *name, const struct host *host)
{
    struct attempt attempt = {
        .host = host, .mode = RING_0_KVM, .limit_ns = LIMIT_NS, .interrupt_fd = -1};
    struct outcome outcome = outcome_not_run("there is no such check");
    struct suite suite = {0};

    suite_choose(&suite, name, &outcome.why);
    for (size_t i = 0; i < suite.count; i++)
        if (suite.entries[i].is_chosen)
            outcome = run_entry(&suite.entries[i], &attempt);
    free(attempt.retries);
    free(suite.entries);
    return outcome;
}

static void run_mode(const struct suite *suite, struct attempt *attempt, struct score *score)
{
    struct short_text mode = short_text("ring %d, %s wake", attempt->mode & IN_RING_3 ? 3 : 0,
                                        attempt->mode & KVM_WAKE_MODES ? "kvm" : "vmm");
    /*
     * After one guest has failed to boot, every other check would wait for the same boot in vain.
     */
    bool boots = true;

    for (const struct entry *entry = suite->entries; entry < suite->entries + suite->count;
         entry++) {
        struct test_point point = point_of(entry, mode);
        uint64_t begin_ns = now_ns();

        if (!is_wanted(entry, score) ||
            !is_reported_in_mode(entry->check, attempt->host, attempt->mode))
            continue;
        point.outcome =
            boots ? run_entry(entry, attempt) : outcome_not_run("such a guest did not boot");
        point.retries = attempt->retries;
        attempt->retries = NULL;
        point.elapsed_ns = now_ns() - begin_ns;
        boots &= !point.outcome.did_not_boot;
        score_add(score, point);
    }
}

void suite_run(const struct suite *suite, const struct host *host, const struct error *no_kvm,
               int interrupt_fd, struct score *score)
{
    struct attempt attempt = {.host = host, .limit_ns = LIMIT_NS, .interrupt_fd = interrupt_fd};
    enum support kvm = SUPPORT_WORKS;

    if (no_kvm)
        kvm = no_kvm->kind == ERROR_HOST || names_a_limit(no_kvm->text) ? SUPPORT_ABSENT
                                                                        : SUPPORT_BROKEN;
    add_host_result(score, &suite->entries[0], kvm, FEATURE_KVM, no_kvm);
    if (no_kvm)
        return;
    if (is_wanted(&suite->entries[1], score))
        add_host_result(score, &suite->entries[1], host->kvm_wake, FEATURE_KVM_KICK,
                        &host->no_kvm_wake);
    for (attempt.mode = RING_0_KVM; attempt.mode & EVERYWHERE; attempt.mode <<= 1)
        run_mode(suite, &attempt, score);
}
