#include "harness/smoke/checks.h"

#include "harness/base/memory.h"
#include "harness/host/cpus.h"

#include <inttypes.h>

enum { ROUNDS = 8, PAUSES = 100000 };

/* Fails the outcome with this diagnosis, unless it has failed already. Gives the condition. */
#define EXPECT(outcome, condition, ...) \
    ((condition) || \
     ((outcome)->kind != OUTCOME_FAIL && \
      ((outcome)->kind = OUTCOME_FAIL, FAIL(&(outcome)->why, ERROR_BROKE, __VA_ARGS__))))

static void skip(struct outcome *outcome, enum feature missing, const char *why)
{
    outcome->kind = OUTCOME_SKIP;
    outcome->missing = missing;
    error_set(&outcome->why, ERROR_HOST, "%s", why);
}

static const char *up_to_two_pcpus(void)
{
    cpu_set_t allowed = cpus_allowed();

    return CPU_COUNT(&allowed) > 1 ? "2" : "1";
}

/* A workload runs for its duration and then for as long as its rounds take. */
static struct session *run(const struct venue *venue, struct settings settings,
                           enum program program, uint64_t rounds, struct outcome *outcome)
{
    struct session *session = NULL;
    struct config config;

    settings.text[FLAG_RING] = venue->ring;
    settings.text[FLAG_WAKE] = venue->wake;
    settings.text[FLAG_WARMUP] = "0";
    if (config_parse(&config, &settings, &outcome->why) &&
        config_bind(&config, venue->host, &outcome->why)) {
        struct plan plan = config_plan(&config, venue->host);

        plan.job.program = program;
        plan.job.rounds = rounds;
        plan.grace_ns = program == PROGRAM_WORKLOAD ? venue->limit_ns : 0;
        plan.duration_ns = program == PROGRAM_WORKLOAD ? plan.duration_ns : venue->limit_ns;
        /* Leaving a tracepoint costs RCU grace periods. */
        plan.traces_exits = plan.counts_pause_exits = program == PROGRAM_PAUSE;
        session = session_run(&plan, venue->host, &outcome->why);
    }
    if (!session)
        outcome->kind = OUTCOME_FAIL;
    return session;
}

/* Like run, but NULL unless every vCPU finished with nothing wrong. */
static struct session *finish(const struct venue *venue, struct settings settings,
                              enum program program, uint64_t rounds, struct outcome *outcome)
{
    struct session *session = run(venue, settings, program, rounds, outcome);
    AUTO_FREE char *diagnosis = session ? session_diagnosis(session) : NULL;

    if (!EXPECT(outcome, !diagnosis, "%s%s",
                session->status ? "" : "the time limit passed: ", diagnosis))
        session_free(&session);
    return session;
}

static struct settings on_cpus(const char *vcpus, const char *pcpus)
{
    return (struct settings){.text = {[FLAG_VCPUS] = vcpus, [FLAG_PCPUS] = pcpus}};
}

static void expect_answers_of_boot(const struct venue *venue, const char *vcpus,
                                   struct outcome *outcome)
{
    AUTO_SESSION struct session *session =
        finish(venue, on_cpus(vcpus, up_to_two_pcpus()), PROGRAM_BOOT, 1, outcome);

    for (uint32_t id = 0; session && id < session->runner_count; id++)
        (void)EXPECT(outcome, session->runners[id].worker->answers[0] == id + 1,
                     "vCPU %u did not answer", id);
}

static void check_boot(const struct venue *venue, struct outcome *outcome)
{
    expect_answers_of_boot(venue, "1", outcome);
}

static void check_every_vcpu(const struct venue *venue, struct outcome *outcome)
{
    expect_answers_of_boot(venue, "8", outcome);
}

static void check_halt_blocks(const struct venue *venue, struct outcome *outcome)
{
    struct settings settings = on_cpus("2", up_to_two_pcpus());

    settings.text[FLAG_HOLD] = "500us";

    AUTO_SESSION struct session *session = finish(venue, settings, PROGRAM_BLOCK, ROUNDS, outcome);
    uint64_t early = session ? session->runners[0].worker->answers[0] : 0;

    /* A wake may be spurious, but not every other time. */
    (void)EXPECT(outcome, early < ROUNDS / 2, "%" PRIu64 " of %d halts returned before their kick",
                 early, ROUNDS);
}

static void expect_halts_and_kicks(const struct session *session, struct outcome *outcome)
{
    for (uint32_t id = 0; session && id < session->runner_count; id++) {
        const struct worker_counters *counters = &session->runners[id].worker->counters;

        (void)EXPECT(outcome, counters->halts >= ROUNDS && counters->kicks == ROUNDS,
                     "vCPU %u halted %" PRIu64 " and kicked %" PRIu64 " times, not %d", id,
                     counters->halts, counters->kicks, ROUNDS);
    }
}

static void check_kick_wakes(const struct venue *venue, struct outcome *outcome)
{
    AUTO_SESSION struct session *session =
        finish(venue, on_cpus("4", up_to_two_pcpus()), PROGRAM_RELAY, ROUNDS, outcome);

    expect_halts_and_kicks(session, outcome);
}

static void check_early_kick(const struct venue *venue, struct outcome *outcome)
{
    AUTO_SESSION struct session *session =
        finish(venue, on_cpus("2", up_to_two_pcpus()), PROGRAM_EARLY_KICK, ROUNDS, outcome);

    expect_halts_and_kicks(session, outcome);
}

static void check_yield(const struct venue *venue, struct outcome *outcome)
{
    AUTO_SESSION struct session *session =
        finish(venue, on_cpus("2", "1"), PROGRAM_YIELD, ROUNDS, outcome);
    double asked = 0, served = 0, switches = 0;

    if (!session)
        return;
    for (uint32_t id = 0; id < session->runner_count; id++) {
        const struct runner *runner = &session->runners[id];
        bool by_kvm = session->plan.vm.kvm_wake;

        asked += (double)RUNNER_DELTA(runner, counters.yields);
        served += by_kvm ? runner_stat(runner, "directed_yield_attempted")
                         : (double)RUNNER_DELTA(runner, exits.hypercalls);
        switches += by_kvm ? runner_stat(runner, "directed_yield_successful")
                           : (double)RUNNER_DELTA(runner, preemptions);
    }
    if (isnan(served))
        skip(outcome, FEATURE_STATS, "KVM has no statistics of directed yields before Linux 5.14");
    else
        (void)EXPECT(outcome, llround(served) == llround(asked) && switches > 0,
                     "of %.0f yields, %.0f were served and %.0f gave up the CPU", asked, served,
                     switches);
}

static void check_steal_time(const struct venue *venue, struct outcome *outcome)
{
    AUTO_SESSION struct session *session = run(venue, on_cpus("2", "1"), PROGRAM_STEAL, 1, outcome);

    for (uint32_t id = 0; session && id < session->runner_count; id++) {
        if (isnan(runner_steal_ns(&session->runners[id])))
            skip(outcome, FEATURE_STEAL_TIME,
                 "the scheduler keeps no schedstat, or /proc is not mounted");
        else
            (void)EXPECT(outcome, session->runners[id].worker->answers[0] > 0,
                         "vCPU %u shared its pCPU, and its steal time stood still", id);
    }
}

static void check_statistics(const struct venue *venue, struct outcome *outcome)
{
    if (!venue->host->kvm.has_stats) {
        skip(outcome, FEATURE_STATS, "KVM has no binary statistics before Linux 5.14");
        return;
    }

    AUTO_SESSION struct session *session =
        finish(venue, on_cpus("2", up_to_two_pcpus()), PROGRAM_RELAY, ROUNDS, outcome);

    for (uint32_t id = 0; session && id < session->runner_count; id++) {
        const struct runner *runner = &session->runners[id];
        double halts = (double)runner->worker->counters.halts,
               counted = runner_stat(runner, "halt_exits");

        (void)EXPECT(outcome, fabs(counted - halts) < 1 && runner_stat(runner, "exits") > 0,
                     "vCPU %u halted %.0f times, and KVM counts %.0f halt_exits and %.0f exits", id,
                     halts, counted, runner_stat(runner, "exits"));
    }
}

static void expect_pause_exits(const struct venue *venue, bool on, struct outcome *outcome)
{
    const char *no_ple = host_lacks_ple(venue->host, venue->ring[0] == '3' ? 3 : 0);
    struct settings settings = on_cpus("2", "1");
    uint64_t exits = 0;

    if (no_ple) {
        skip(outcome, host_lacks_ple(venue->host, 0) ? FEATURE_PLE : FEATURE_NONE, no_ple);
        return;
    }
    settings.text[FLAG_PLE] = on ? "on" : "off";

    AUTO_SESSION struct session *session = finish(venue, settings, PROGRAM_PAUSE, PAUSES, outcome);

    if (session && !session->runners[0].samples[1].has_pause_exits) {
        skip(outcome, FEATURE_PLE,
             session->exits.is_available ? "perf refused a counter" : session->exits.why_not.text);
    } else if (session) {
        for (uint32_t id = 0; id < session->runner_count; id++)
            exits += RUNNER_DELTA(&session->runners[id], pause_exits);
        (void)EXPECT(outcome, (exits > 0) == on, "%d PAUSEs on each vCPU took %" PRIu64 " exits",
                     PAUSES, exits);
    }
}

static void check_ple_on(const struct venue *venue, struct outcome *outcome)
{
    expect_pause_exits(venue, true, outcome);
}

static void check_ple_off(const struct venue *venue, struct outcome *outcome)
{
    expect_pause_exits(venue, false, outcome);
}

/* Nearly all of the time is in the lock, and there is more of it than a time slice. */
static void check_broken(const struct venue *venue, struct outcome *outcome)
{
    struct settings settings = on_cpus("4", up_to_two_pcpus());

    settings.text[FLAG_LOCK] = "broken";
    settings.text[FLAG_HOLD] = "2ms";
    settings.text[FLAG_THINK] = "0";
    settings.text[FLAG_DURATION] = "10ms";

    AUTO_SESSION struct session *session = run(venue, settings, PROGRAM_WORKLOAD, ROUNDS, outcome);

    (void)EXPECT(outcome, session && session->status == STATUS_VIOLATION, "no violation was seen");
}

void check_lock(const struct venue *venue, struct outcome *outcome)
{
    struct settings settings = {.text = {[FLAG_LOCK] = venue->lock,
                                         [FLAG_RATIO] = venue->ratio,
                                         [FLAG_PCPUS] = up_to_two_pcpus(),
                                         [FLAG_DURATION] = "8ms"}};
    AUTO_SESSION struct session *session = finish(venue, settings, PROGRAM_WORKLOAD, 2, outcome);

    for (uint32_t id = 0; session && id < session->runner_count; id++)
        (void)EXPECT(outcome, session->runners[id].worker->acquisitions >= 2,
                     "vCPU %u made no progress", id);
}

const struct check host_checks[] = {
    {"boot", check_boot},
    {"every vCPU runs", check_every_vcpu},
    {"HLT blocks", check_halt_blocks},
    {"a kick wakes", check_kick_wakes},
    {"a kick before HLT is kept", check_early_kick},
    {"directed yield", check_yield},
    {"steal time grows under overcommit", check_steal_time},
    {"statistics move", check_statistics},
    {"PLE exits occur", check_ple_on},
    {"PLE exits stop when disabled", check_ple_off},
    {"broken is caught", check_broken},
    {NULL, NULL},
};
