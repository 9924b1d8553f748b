/* Each study's verdicts, on an invented host of 80 CPUs whose results are known beforehand. */
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/reproduce/study.h"
#include "tests/planted/host.h"
#include "tests/unit/noise.h"
#include "tests/unit/suites.h"

static enum world { AS_PUBLISHED, CONTRARY, NOISY, WORLDS } world;
static uint64_t random_state;

static double published_rate(const struct config *config)
{
    bool is_sleepy = config->think_ns == 0;
    bool spins_for_ever = config->spin.amount > 1 << 30;

    if (is_sleepy && config->lock == &lock_pv_ticket && !spins_for_ever)
        return config->vcpus > 30 ? 0.2 : 1;
    if (is_sleepy)
        return spins_for_ever && config->vms > 1 ? 0.1 : 1;
    if (config->vms == 1 || config->lock == &lock_ticket || config->tau.unit == SPINS_FOREVER)
        return 1;
    if (config->lock == &lock_pv_preemptable)
        return 20;
    return config->lock == &lock_pv_ticket ? 15 : 10;
}

static double noisy(double value)
{
    return value * exp((world == NOISY ? 3 : 0.002) * normal(&random_state));
}

/* In the noisy world there are too few to tell. */
static const struct {
    double waiter, holder;
} stall_counts[WORLDS] = {[AS_PUBLISHED] = {90, 10}, [CONTRARY] = {90, 900}, [NOISY] = {0.5, 0.5}};

static void invent(const struct config *config, struct measurement *measurement)
{
    bool agrees = world != CONTRARY;
    double rate = agrees ? published_rate(config) : 1 / sqrt(published_rate(config));
    bool defers = config->tune[LOCK_TUNABLES + SHOOTDOWN_DEFER].amount;
    double latency = agrees && defers ? 100 : 1000;
    double halts = agrees && rate < 1 ? 1000 : 10;

    json_put(measurement->record, "result",
             json_pack("{sf si sf si si s{s{sf}}}", "ops_per_s", noisy(1000 * rate), "ops", 1000,
                       "halts", noisy(halts), "acquisitions", 1000, "out_of_order",
                       agrees ? 0 : 500, "shootdown", "latency_ns", "p50", noisy(latency)));
    json_put(measurement->record, "exits", json_pack("{sf}", "halt", noisy(halts)));
    measurement->stalls.by_cause[CAUSE_WAITER] = stall_counts[world].waiter;
    measurement->stalls.by_cause[CAUSE_HOLDER] = stall_counts[world].holder;
    measurement->stalls.returns[agrees ? 8 : 9] = 100;
}

static char *conduct(const struct experiment *experiment, uint64_t pcpus, struct host host)
{
    struct study study = {.host = &host,
                          .base = config_default(1),
                          .sweep = {.repeat = 6, .interrupt_fd = NO_INTERRUPT}};
    char *text;
    size_t length;

    host.tsc_per_ns = host.calibration.work_ns = host.calibration.pause_ns = 1;
    host.has_kvm = true;
    host.kvm.max_vcpus = MAX_VCPUS;
    host.kvm_wake = SUPPORT_WORKS;
    study.base.pcpus = pcpus;
    study.out = open_memstream(&text, &length);
    invent_result = invent;
    ck_assert_ptr_nonnull(freopen("/dev/null", "w", stderr)); /* for the progress lines */
    ck_assert_msg(study_conduct(&study, experiment), "%s", study.error.text);
    fclose(study.out);
    return text;
}

/* On the first line that has the claim. */
static void assert_verdict(const char *text, const char *claim, const char *verdict)
{
    assert_contains(text, claim);

    const char *start = strstr(text, claim);
    char *line = strndup(start, strcspn(start, "\n"));

    assert_contains(line + strlen(claim), verdict);
    free(line);
}

static const struct {
    const struct experiment *experiment;
    uint64_t pcpus;
    const char *claim;
} claims[] = {
    {&consolidation_experiment, 8, "mean of 15 cases: pv-preemptable over ticket"},
    {&consolidation_experiment, 8, "orders, 4 VMs: pv-preemptable > pv-ticket > preemptable"},
    {&tau_experiment, 8, "2 VMs: tau 16384spins is faster than ticket"},
    {&pv_ticket_experiment, 8, "PLE on, 2 VMs: pv-ticket over ticket"},
    {&lwp_experiment, 8, "messages, 2 VMs: the waiters' share"},
    {&sleepy_experiment, 80, "1 VM: oticket is at least 4.5x pv-ticket"},
    {&sleepy_experiment, 80, "2 VMs: oticket is at least 1x longer spinning"},
    {&ipi_experiment, 2, "ratio 4: defer-flush shortens it"},
};

START_TEST(claim_holds_fails_or_stays_open_as_the_runs_have_it)
{
    static const char *const verdicts[WORLDS] = {[AS_PUBLISHED] = "  holds",
                                                 [CONTRARY] = "  fails",
                                                 [NOISY] = "the interval spans the bound"};
    int row = _i / WORLDS;

    world = (enum world)(_i % WORLDS);

    AUTO_FREE char *text =
        conduct(claims[row].experiment, claims[row].pcpus, (struct host){.ple_gap = 128});

    assert_verdict(text, claims[row].claim, verdicts[world]);
}

START_TEST(knee_is_found_where_it_was_put)
{
    world = (enum world)_i;

    AUTO_FREE char *text = conduct(&sleepy_experiment, 80, (struct host){0});

    assert_verdict(text, "it does so at this many vCPUs",
                   world == CONTRARY ? "fails" : "40.0 (31.0 to 40.0)  holds");
}

START_TEST(returning_waiter_is_bounded_by_the_vcpus)
{
    world = (enum world)_i;

    AUTO_FREE char *text = conduct(&lwp_experiment, 8, (struct host){0});

    assert_verdict(text, "get in within 8 turns", world == CONTRARY ? "fails" : "holds");
}

/* The runs would say that each of these holds. */
START_TEST(host_that_cannot_judge_says_why)
{
    AUTO_FREE char *small = conduct(&sleepy_experiment, 32, (struct host){0});
    AUTO_FREE char *no_ple = conduct(&pv_ticket_experiment, 8, (struct host){0});
    AUTO_FREE char *emulated = conduct(&tau_experiment, 2, (struct host){.emulator = "qemu"});

    assert_verdict(small, "1 VM: oticket is at least 4.5x", "on this host: it needs 40 pCPUs");
    assert_verdict(no_ple, "PLE on, 2 VMs", "on this host: it has no PLE");
    assert_verdict(no_ple, "PLE off, 2 VMs", "no figure");
    assert_verdict(emulated, "is faster than ticket", "on this host: an emulator's times");
}

Suite *studies_suite(void)
{
    Suite *suite = suite_create("studies");
    TCase *tests = add_case(suite, "studies");

    add_tests(tests, claim_holds_fails_or_stays_open_as_the_runs_have_it,
              WORLDS * COUNT_OF(claims));
    add_tests(tests, knee_is_found_where_it_was_put, CONTRARY + 1);
    add_tests(tests, returning_waiter_is_bounded_by_the_vcpus, CONTRARY + 1);
    add_tests(tests, host_that_cannot_judge_says_why, 1);
    return suite;
}
