/* A run queue, after Linux's EEVDF with equal weights. Its entities are tasks, or their groups. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct entity {
    struct entity *next;
    bool is_runnable;
    int64_t vruntime, deadline, lag;
    uint64_t left_at; /* when it stopped being runnable */
};

struct queue {
    struct entity *first;
    struct entity *current;  /* NULL while the pCPU runs nothing of this queue */
    struct entity *favoured; /* by a directed yield */
    bool slice_has_ended;
};

void queue_add(struct queue *queue, struct entity *entity);
unsigned queue_count_runnable(const struct queue *queue);

/* With an entity to skip, any other runnable one will do. */
struct entity *queue_pick(const struct queue *queue, const struct entity *skipped);
void queue_set_current(struct queue *queue, struct entity *entity);

/* These two are for the current entity. */
void queue_charge(struct queue *queue, uint64_t ns);
void queue_yield(struct queue *queue);

void queue_sleep(const struct queue *queue, struct entity *entity, uint64_t now);
void queue_wake(const struct queue *queue, struct entity *entity, uint64_t now);
