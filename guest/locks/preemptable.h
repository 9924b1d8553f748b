/*
 * Has the code that preemptable and pv-preemptable share. Waiters can acquire these locks out of
 * ticket order, so the head only counts releases.
 */
#pragma once

#include "guest/locks/sleeper.h"
#include "guest/locks/ticket.h"

enum { PREEMPTABLE_TIMEOUTS, PREEMPTABLE_SPURIOUS_WAKES };

union preemptable {
    uint64_t all;
    struct {
        union tickets tickets;
        union {
            uint16_t flags;
            struct {
                uint8_t held;
                uint8_t has_sleepers;
            };
        };
    };
};

/*
 * Returns how many tickets are ahead of this one, or 0 if the head has reached or passed it. A
 * ticket is still to come only if it lies between the head and the tail. Unlike a signed
 * difference, this test holds across the wrap-around, even for a waiter that was overtaken by more
 * than half the ticket space.
 */
static inline uint16_t preemptable_position(union tickets seen, uint16_t ticket)
{
    uint16_t position = (uint16_t)(ticket - seen.head);

    return position < (uint16_t)(seen.tail - seen.head) ? position : 0;
}

/* Takes a ticket, and returns it once the caller may compete for `held`. */
static inline uint16_t preemptable_queue(union preemptable *self, struct cpu *cpu)
{
    union tickets seen = tickets_take(&self->tickets, 1);
    uint16_t ticket = seen.tail++;

    for (uint16_t position; (position = preemptable_position(seen, ticket));) {
        uint16_t head = seen.head;
        uint64_t spins_left;

        if (__builtin_mul_overflow(cpu->tau_count, position, &spins_left))
            spins_left = SPIN_FOREVER;
        for (; seen.head == head; seen = tickets_load(&self->tickets)) {
            if (!spins_left--) {
                lock_event(cpu, PREEMPTABLE_TIMEOUTS);
                return ticket;
            }
            cpu_relax();
        }
    }
    return ticket;
}

/*
 * Releases the lock, and returns whether a waiter has asked for a kick. The swap is the last access
 * to the lock's memory.
 */
static inline bool preemptable_release(union preemptable *self)
{
    shared_add(&self->tickets.head, 1);
    return (union preemptable){.flags = shared_swap(&self->flags, 0)}.has_sleepers;
}

/* Takes a ticket and then `held`. The waiter spins `spin_count` times before each halt. */
static inline void preemptable_acquire(union preemptable *self, struct cpu *cpu,
                                       uint64_t spin_count)
{
    uint16_t ticket = preemptable_queue(self, cpu);

    for (uint64_t spins = 0; shared_swap(&self->held, 1);) {
        if (spins++ < spin_count) {
            cpu_relax();
            continue;
        }
        sleeper_publish(cpu, self, ticket);
        /*
         * The swap orders sleeper_publish before the check of `held`. Otherwise a release could
         * come between the two, and miss this waiter.
         */
        shared_swap(&self->has_sleepers, 1);
        if (shared_load(&self->held)) {
            cpu_halt(cpu);
            if (shared_load(&self->held))
                lock_event(cpu, PREEMPTABLE_SPURIOUS_WAKES);
        }
        sleeper_withdraw(cpu);
        spins = 0;
    }
    lock_served(cpu, ticket);
}

static inline bool preemptable_trylock(void *lock, struct cpu *cpu)
{
    union preemptable *self = lock;
    union preemptable seen = {.all = shared_load(&self->all)}, taken = seen;

    taken.tickets.tail++;
    taken.held = 1;
    if (seen.held || seen.tickets.head != seen.tickets.tail ||
        !shared_cas(&self->all, seen.all, taken.all))
        return false;
    lock_served(cpu, seen.tickets.tail);
    return true;
}

static inline bool preemptable_is_locked(void *lock)
{
    union preemptable *self = lock;
    union preemptable seen = {.all = shared_load(&self->all)};

    return seen.held || seen.tickets.head != seen.tickets.tail;
}
