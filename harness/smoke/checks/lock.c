/*
 * Checks that every lock works with this host's halt, kick and yield. The guest runs the counter
 * workload.
 */
#if __STDC_HOSTED__
#include "guest/builtin.h"
#include "harness/smoke/check.h"

/*
 * The guest runs for the configured duration, and then until each vCPU has done `rounds`
 * operations.
 */
static struct plan plan_rounds(const struct attempt *attempt, const struct config *config,
                               uint64_t rounds)
{
    struct plan plan = plan_of(config, attempt->host);

    plan.jobs[0].min_ops = rounds;
    plan.grace_ns = attempt->limit_ns;
    return plan;
}

/*
 * The vCPUs spend nearly all their time holding the lock, and run for longer than a time slice. So
 * holders overlap even on one pCPU.
 */
static void check_broken(struct attempt *attempt)
{
    struct config config = attempt_config(attempt);

    config_set_job(&config, &lock_broken, &workload_counter);
    config.hold_ns = 2 * MS_NS;
    config.think_ns = 0;
    config.duration_ns = 10 * MS_NS;

    struct plan plan = plan_rounds(attempt, &config, 8);
    AUTO_SESSION struct session *session = attempt_session(attempt, &plan);

    expect(attempt, session && session->result.status == STATUS_VIOLATION, "no violation was seen");
}

static void check_lock(struct attempt *attempt)
{
    struct config config = attempt_config(attempt);

    config_set_job(&config, attempt->lock, &workload_counter);
    config.vcpus = attempt->ratio * config.pcpus;
    config.duration_ns = 8 * MS_NS;

    struct plan plan = plan_rounds(attempt, &config, 2);
    struct session *session = attempt_run(attempt, &plan);

    session_free(&session);
}

static const struct check checks[] = {
    {"broken is caught", .promise = "a lock that does not exclude is seen not to",
     .where = "not KVM, but spinvisor's own audit", .modes = EVERYWHERE, .run = check_broken,
     .vcpus = 4},
    {"excludes and makes progress",
     .promise = "no two vCPUs hold the lock at once, and each gets it",
     .where = "whichever halt, kick or yield check also fails", .modes = EVERYWHERE,
     .run = check_lock, .for_each_lock = true},
};
SMOKE_KIND(lock, checks);
#endif
