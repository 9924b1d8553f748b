/*
 * Bounded queues with a lock each, modelled on hackbench's locking. An operation sends or receives
 * one message on a random queue. A vCPU always receives from a full queue and sends to an empty
 * one, so it never waits for anything but a lock.
 */
#include "guest/workload.h"

enum { QUEUES = 4, CAPACITY = 16 };
enum { SENT, RECEIVED }; /* These index the data of each queue's lock. */

struct message {
    uint32_t sender;
    uint32_t number; /* among this sender's messages on this queue */
};

struct queue {
    _Alignas(CACHE_LINE) struct message slots[CAPACITY];
    uint32_t expected[MAX_VCPUS]; /* the next number due from each sender */
};

struct messages {
    struct queue queues[QUEUES];
    struct {
        _Alignas(CACHE_LINE) uint32_t sent[QUEUES];
    } senders[];
};

static size_t messages_bytes(uint32_t vcpus)
{
    return offsetof(struct messages, senders) + vcpus * (size_t)CACHE_LINE;
}

static void messages_step(struct worker *worker)
{
    struct messages *messages = worker->arena.data;
    uint32_t index = random_below(&worker->random, QUEUES), id = worker->cpu.id;
    bool would_send = random_below(&worker->random, 2);
    struct queue *queue = &messages->queues[index];
    uint64_t *counts = acquire(worker, index)->data;
    uint64_t sent = counts[SENT], received = counts[RECEIVED];

    do_work(worker->job->hold_count);
    if (sent == received || (would_send && sent - received < CAPACITY)) {
        queue->slots[sent % CAPACITY] = (struct message){id, messages->senders[id].sent[index]++};
        counts[SENT] = sent + 1;
    } else {
        struct message message = queue->slots[received % CAPACITY];
        uint32_t *expected = &queue->expected[message.sender % MAX_VCPUS];

        if (message.number != *expected)
            count_up(&worker->violations);
        *expected = message.number + 1;
        counts[RECEIVED] = received + 1;
    }
    release(worker, index);
    do_work(worker->job->think_count);
}

/* Checks that every message sent was either received or is still queued, in order. */
static uint64_t messages_check(const struct audit *audit)
{
    const struct messages *messages = audit->data;
    uint64_t wrong = 0;

    for (uint32_t index = 0; index < QUEUES; index++) {
        const struct queue *queue = &messages->queues[index];
        const uint64_t *counts = audit->locks[index].data;
        uint64_t queued = counts[SENT] - counts[RECEIVED];

        if (queued > CAPACITY)
            return 1;
        for (uint32_t id = 0; id < audit->vcpus; id++) {
            uint32_t number = queue->expected[id];

            for (uint64_t i = 0; i < queued; i++) {
                struct message message = queue->slots[(counts[RECEIVED] + i) % CAPACITY];

                number += message.sender == id && message.number == number;
            }
            wrong += number != messages->senders[id].sent[index];
        }
    }
    return audit_excess(wrong, 0, audit->cut_short);
}

const struct workload workload_messages = {
    .name = "messages",
    .summary = "4 bounded queues with a lock each, modelled on hackbench",
    .invariant = "no message is lost, doubled or reordered",
    .lock_count = QUEUES,
    .bytes = messages_bytes,
    .step = messages_step,
    .check = messages_check,
};
WORKLOAD_REGISTER(workload_messages);
