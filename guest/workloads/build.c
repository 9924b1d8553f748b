/*
 * Long private work, then a burst on a few hot locks, modelled on the locking of kernbench and
 * dbench. An operation is one build job, as in make, and is unrelated to struct job. The vCPU
 * claims a build job, works for 8 to 23 times --think, updates shared metadata 4 to 11 times, and
 * marks the build job finished.
 */
#include "guest/workload.h"

enum { JOBS_LOCK, FIRST_HOT_LOCK, HOT_LOCKS = 3 };
/* These index the data of JOBS_LOCK. Build jobs are numbered from 1. */
enum { CLAIMED, FINISHED, FINISHED_SUM };

struct builder {
    _Alignas(CACHE_LINE) uint64_t open_job; /* the build job in progress, or 0 */
    uint64_t updates;
};

static size_t build_bytes(uint32_t vcpus)
{
    return vcpus * sizeof(struct builder);
}

/*
 * Adds 1 to a guarded count, with --hold between the load and the store. So if two critical
 * sections overlap, an update is lost.
 */
static uint64_t slow_increment(const struct worker *worker, uint64_t *tally)
{
    uint64_t before = *tally;

    do_work(worker->job->hold_count);
    return *tally = before + 1;
}

static void build_step(struct worker *worker)
{
    struct builder *self = (struct builder *)worker->arena.data + worker->cpu.id;
    uint64_t *jobs = acquire(worker, JOBS_LOCK)->data;

    self->open_job = slow_increment(worker, &jobs[CLAIMED]);
    release(worker, JOBS_LOCK);
    do_work(worker->job->think_count * (8 + random_below(&worker->random, 16)));

    for (uint32_t left = 4 + random_below(&worker->random, 8); left; left--) {
        uint32_t lock = FIRST_HOT_LOCK + random_below(&worker->random, HOT_LOCKS);

        slow_increment(worker, acquire(worker, lock)->data);
        self->updates++;
        release(worker, lock);
        do_work(worker->job->think_count / 8);
    }

    acquire(worker, JOBS_LOCK);
    slow_increment(worker, &jobs[FINISHED]);
    jobs[FINISHED_SUM] += self->open_job;
    self->open_job = 0;
    release(worker, JOBS_LOCK);
}

/*
 * Checks that the finished and the open build jobs together are those from 1 to CLAIMED, by
 * comparing their count and the sum of their numbers.
 */
static uint64_t build_check(const struct audit *audit)
{
    const struct builder *builders = audit->data;
    const uint64_t *jobs = audit->locks[JOBS_LOCK].data;
    uint64_t count = jobs[FINISHED], sum = jobs[FINISHED_SUM], last = jobs[CLAIMED];
    uint64_t updates_made = 0, updates_seen = 0;

    for (uint32_t id = 0; id < audit->vcpus; id++) {
        count += builders[id].open_job != 0;
        sum += builders[id].open_job;
        updates_made += builders[id].updates;
    }
    for (uint32_t i = 0; i < HOT_LOCKS; i++)
        updates_seen += audit->locks[FIRST_HOT_LOCK + i].data[0];
    return audit_excess(count, last, audit->cut_short) +
           audit_excess(updates_made, updates_seen, audit->cut_short) +
           (!audit->locks[JOBS_LOCK].owner && 2 * sum != last * (last + 1));
}

const struct workload workload_build = {
    .name = "build",
    .summary = "long private work, then bursts on 3 hot locks, modelled on kernbench",
    .invariant = "each job is done once",
    .lock_count = FIRST_HOT_LOCK + HOT_LOCKS,
    .bytes = build_bytes,
    .step = build_step,
    .check = build_check,
};
WORKLOAD_REGISTER(workload_build);
