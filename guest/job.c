/* Lays out a VM's arena (see job.h), initialises it before a run, and audits it afterwards. */
#include "guest/job.h"

#include "guest/workload.h"

/* Adds an aligned part to the end of the arena. Returns its address, or NULL if `base` is NULL. */
static void *arena_reserve(struct arena *arena, void *base, size_t bytes)
{
    size_t offset = arena->bytes;
    size_t alignment = _Alignof(struct worker);

    arena->bytes += (bytes + alignment - 1) & ~(alignment - 1);
    return base ? (uint8_t *)base + offset : NULL;
}

struct arena arena_at(void *base, const struct job *job)
{
    const struct workload *workload = workload_named(job->workload);
    size_t vcpus = job->vcpus;
    size_t workload_bytes = workload->bytes ? workload->bytes(job->vcpus) : 0;
    struct arena arena = {.lock_count = workload->lock_count + 1};

    arena.header = arena_reserve(&arena, base, sizeof *arena.header);
    arena.table = arena_reserve(&arena, base, vcpus * LOCK_TABLE_BYTES);
    arena.data = arena_reserve(&arena, base, workload_bytes + job->program_bytes);
    arena.locks = arena_reserve(&arena, base, arena.lock_count * sizeof *arena.locks);
    arena.workers = arena_reserve(&arena, base, vcpus * sizeof *arena.workers);
    arena.spans = arena_reserve(&arena, base, vcpus * job->log_capacity * sizeof *arena.spans);
    arena.lines_run = arena_reserve(&arena, base, LOCK_LINES * sizeof *arena.lines_run);
    return arena;
}

void arena_init(const struct arena *arena, const struct job *job)
{
    const struct lock_type *type = lock_named(job->lock);
    const struct workload *workload = workload_named(job->workload);

    arena->header->job = *job;
    arena->header->window = (struct window){WINDOW_UNSET, WINDOW_UNSET};
    for (uint32_t i = 0; i < arena->lock_count; i++) {
        arena->locks[i].ledger.next = LOCK_FIRST_TICKET;
        if (type->init)
            type->init(arena->locks[i].lock, LOCK_FIRST_TICKET);
    }
    if (workload->init)
        workload->init(arena->data, job->vcpus);
}

uint64_t arena_audit(const struct arena *arena, const struct job *job)
{
    struct audit audit = {.data = arena->data, .locks = arena->locks, .vcpus = job->vcpus};
    uint64_t tick_turns = arena->locks[arena->lock_count - 1].turns;
    uint64_t turns = 0, ticks = 0, in_tick = 0;

    for (uint32_t i = 0; i + 1 < arena->lock_count; i++)
        turns += arena->locks[i].turns;
    for (uint32_t id = 0; id < job->vcpus; id++) {
        const struct worker *worker = &arena->workers[id];

        audit.acquisitions += worker->acquisitions;
        audit.cut_short += worker->held < LOCK_MAX_HELD ? worker->held : LOCK_MAX_HELD;
        ticks += worker->counts[COUNTER_TICKS];
        in_tick += worker->in_tick != 0;
    }

    uint64_t violations = audit_excess(turns, audit.acquisitions, audit.cut_short);

    violations += audit_excess(tick_turns, ticks, in_tick);
    return violations + workload_named(job->workload)->check(&audit);
}
