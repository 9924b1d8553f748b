/* An entity is eligible if it has had at most the average. The earliest deadline of those wins. */
#include "harness/model/queue.h"

#include "harness/base/memory.h"
#include "harness/model/costs.h"

void queue_add(struct queue *queue, struct entity *entity)
{
    entity->next = queue->first;
    entity->is_runnable = true;
    entity->deadline = (int64_t)costs.slice;
    queue->first = entity;
}

unsigned queue_count_runnable(const struct queue *queue)
{
    unsigned count = 0;

    for (const struct entity *entity = queue->first; entity; entity = entity->next)
        count += entity->is_runnable;
    return count;
}

static int64_t average_vruntime(const struct queue *queue)
{
    int64_t sum = 0;
    int64_t count = 0;

    for (const struct entity *entity = queue->first; entity; entity = entity->next) {
        sum += entity->is_runnable ? entity->vruntime : 0;
        count += entity->is_runnable;
    }
    return count ? sum / count : 0;
}

struct entity *queue_pick(const struct queue *queue, const struct entity *skipped)
{
    int64_t average = average_vruntime(queue);
    int64_t leeway = costs.forfeit ? 0 : (int64_t)costs.slice; /* as CFS gave one */
    struct entity *current = queue->current;
    struct entity *favoured = queue->favoured;
    struct entity *best = NULL;

    if (favoured && favoured->is_runnable && favoured->vruntime <= average + leeway)
        return favoured;
    if (current && current->is_runnable && current->vruntime <= average && !queue->slice_has_ended)
        return current;
    for (struct entity *entity = queue->first; entity; entity = entity->next) {
        bool is_eligible = skipped ? entity != skipped : entity->vruntime <= average;

        if (entity->is_runnable && is_eligible && (!best || entity->deadline < best->deadline))
            best = entity;
    }
    return best;
}

void queue_set_current(struct queue *queue, struct entity *entity)
{
    queue->current = entity;
    queue->favoured = NULL;
    queue->slice_has_ended = false;
}

void queue_charge(struct queue *queue, uint64_t ns)
{
    struct entity *entity = queue->current;

    entity->vruntime += (int64_t)ns;
    if (entity->vruntime >= entity->deadline) {
        entity->deadline = entity->vruntime + (int64_t)costs.slice;
        queue->slice_has_ended = true;
    }
}

void queue_yield(struct queue *queue)
{
    struct entity *entity = queue->current;

    if (costs.forfeit && entity->vruntime <= average_vruntime(queue)) {
        entity->vruntime = entity->deadline;
        entity->deadline += (int64_t)costs.slice;
    }
    queue->slice_has_ended = true;
}

void queue_sleep(const struct queue *queue, struct entity *entity, uint64_t now)
{
    int64_t most = 2 * (int64_t)costs.slice;
    int64_t lag = average_vruntime(queue) - entity->vruntime;

    entity->lag = llabs(lag) > most ? most * ORDER(lag, 0) : lag;
    entity->is_runnable = false;
    entity->left_at = now;
}

/* An entity keeps what it was owed, and sleeps off what it owed. */
void queue_wake(const struct queue *queue, struct entity *entity, uint64_t now)
{
    int64_t slept_off = entity->lag + (int64_t)(now - entity->left_at);
    int64_t lag = entity->lag >= 0 ? entity->lag : (slept_off < 0 ? slept_off : 0);

    entity->vruntime = average_vruntime(queue) - lag;
    entity->deadline = entity->vruntime + (int64_t)costs.slice;
    entity->is_runnable = true;
}
