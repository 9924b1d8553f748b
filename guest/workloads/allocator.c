/*
 * A page allocator with per-vCPU caches and one zone lock, modelled on ebizzy's locking. An
 * operation picks a random number of pages that the vCPU needs. The vCPU refills its cache from the
 * zone until it has that many, or drains the cache while it has two batches or more to spare. Pages
 * move a batch at a time.
 */
#include "guest/workload.h"

enum { BATCH = 8, MAX_IN_USE = 32, CACHE_PAGES = MAX_IN_USE + 2 * BATCH };
/* TAKEN indexes the lock's data. It counts the pages taken from the zone's stack of free pages. */
enum { TAKEN };

struct cache {
    _Alignas(CACHE_LINE) uint32_t count;
    uint32_t pages[CACHE_PAGES];
};

struct zone {
    struct cache *caches;
    uint32_t *free;  /* pages from index TAKEN up are free */
    uint32_t *owner; /* for each page, a vCPU's id + 1, or 0 */
    uint32_t page_count;
};

static size_t allocator_bytes(uint32_t vcpus)
{
    return vcpus * (sizeof(struct cache) + 2 * sizeof(uint32_t) * CACHE_PAGES);
}

static struct zone zone_at(const void *data, uint32_t vcpus)
{
    struct zone zone = {.caches = (void *)(uintptr_t)data, .page_count = vcpus * CACHE_PAGES};

    zone.free = (void *)(zone.caches + vcpus);
    zone.owner = zone.free + zone.page_count;
    return zone;
}

static void allocator_init(void *data, uint32_t vcpus)
{
    struct zone zone = zone_at(data, vcpus);

    for (uint32_t page = 0; page < zone.page_count; page++)
        zone.free[page] = page;
}

static void change_owner(struct worker *worker, uint32_t *owner, uint32_t from, uint32_t to)
{
    if (*owner != from)
        count_up(&worker->violations);
    *owner = to;
}

static void move_batch(struct worker *worker, const struct zone *zone, bool refill)
{
    struct cache *cache = &zone->caches[worker->cpu.id];
    uint64_t *taken = &acquire(worker, 0)->data[TAKEN];
    uint64_t first = refill ? *taken : *taken - BATCH;
    uint32_t self = worker->cpu.id + 1;

    do_work(worker->job->hold_count);
    for (uint32_t i = 0; i < BATCH; i++) {
        uint32_t *slot = &zone->free[(first + i) % zone->page_count];

        if (refill) {
            uint32_t page = cache->pages[cache->count++] = *slot;

            change_owner(worker, &zone->owner[page], 0, self);
        } else {
            uint32_t page = *slot = cache->pages[--cache->count];

            change_owner(worker, &zone->owner[page], self, 0);
        }
    }
    *taken = refill ? first + BATCH : first;
    release(worker, 0);
}

static void allocator_step(struct worker *worker)
{
    struct zone zone = zone_at(worker->arena.data, worker->cpu.count);
    const struct cache *cache = &zone.caches[worker->cpu.id];
    uint32_t wanted = random_below(&worker->random, MAX_IN_USE + 1);

    while (cache->count < wanted)
        move_batch(worker, &zone, true);
    while (cache->count >= wanted + 2 * BATCH)
        move_batch(worker, &zone, false);
    do_work(worker->job->think_count);
}

/*
 * Checks that each page's owner matches the cache or free stack that holds the page, and that every
 * page appears exactly once.
 */
static uint64_t allocator_check(const struct audit *audit)
{
    struct zone zone = zone_at(audit->data, audit->vcpus);
    uint64_t wrong = 0, listed = 0, sum = 0, pages = zone.page_count;

    for (uint64_t at = audit->locks[0].data[TAKEN]; at < pages; at++, listed++) {
        wrong += zone.free[at] >= pages || zone.owner[zone.free[at]];
        sum += zone.free[at];
    }
    for (uint32_t id = 0; id < audit->vcpus; id++) {
        const struct cache *cache = &zone.caches[id];

        for (uint32_t i = 0; i < cache->count && i < CACHE_PAGES; i++, listed++) {
            wrong += cache->pages[i] >= pages || zone.owner[cache->pages[i]] != id + 1;
            sum += cache->pages[i];
        }
    }
    return audit_excess(wrong, 0, audit->cut_short * 2 * BATCH) +
           audit_excess(listed, pages, audit->cut_short * BATCH) +
           (!audit->cut_short && sum != pages * (pages - 1) / 2);
}

const struct workload workload_allocator = {
    .name = "allocator",
    .summary = "per-vCPU caches that refill from one zone lock, modelled on ebizzy",
    .invariant = "no page has two owners",
    .lock_count = 1,
    .bytes = allocator_bytes,
    .init = allocator_init,
    .step = allocator_step,
    .check = allocator_check,
};
WORKLOAD_REGISTER(workload_allocator);
