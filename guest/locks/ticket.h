/*
 * Has the ticket lock's two counters and its operations. The tail is the high half of the word, so
 * when the tail wraps around, the carry is dropped and cannot change the head.
 */
#pragma once

#include "guest/lock.h"

union tickets {
    uint32_t word;
    struct {
        uint16_t head; /* the ticket that is being served */
        uint16_t tail; /* the next ticket to hand out */
    };
};

static inline union tickets tickets_load(const union tickets *tickets)
{
    return (union tickets){.word = shared_load(&tickets->word)};
}

/*
 * Takes a ticket. Returns the counters from before the add, so their tail is the caller's ticket.
 */
static inline union tickets tickets_take(union tickets *tickets, uint32_t step)
{
    return (union tickets){.word = shared_add(&tickets->word, step << 16)};
}

static inline void ticket_init(void *lock, uint16_t first_ticket)
{
    *(union tickets *)lock = (union tickets){.head = first_ticket, .tail = first_ticket};
}

static inline void ticket_lock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    union tickets seen = tickets_take(tickets, 1);

    while (seen.head != seen.tail) {
        cpu_relax();
        seen.head = shared_load(&tickets->head);
    }
    lock_served(cpu, seen.tail);
}

static inline void ticket_unlock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;

    (void)cpu;
    shared_store(&tickets->head, (uint16_t)(shared_load(&tickets->head) + 1));
}

static inline bool ticket_trylock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    union tickets seen = tickets_load(tickets);

    if (seen.head != seen.tail || !shared_cas(&tickets->word, seen.word, seen.word + (1U << 16)))
        return false;
    lock_served(cpu, seen.tail);
    return true;
}

static inline bool ticket_is_locked(void *lock)
{
    union tickets seen = tickets_load(lock);

    return seen.head != seen.tail;
}
