/*
 * Has the code of the paravirtual ticket lock, which pv-ticket, oticket and iticket share.
 *
 * The head's low bit, PV_SLOW, is the slow-path flag: it says that a waiter may be halted. So
 * tickets step by 2. With the flag in the head, one atomic add both releases the lock and reads the
 * flag. The 2013 patches kept the flag in the tail and read it after the release, when the lock's
 * memory may already have been freed.
 */
#pragma once

#include "guest/locks/sleeper.h"
#include "guest/locks/ticket.h"

enum { PV_SLOW = 1, PV_STEP = 2, PV_TICKET_BITS = 15 };
enum { PV_SPURIOUS_WAKES };

static inline bool pv_is_turn(uint16_t head, uint16_t ticket)
{
    return (head & ~PV_SLOW) == ticket;
}

static inline void pv_ticket_init(void *lock, uint16_t first_ticket)
{
    ticket_init(lock, (uint16_t)(first_ticket * PV_STEP));
}

/* Returns whether the head reached this ticket within `spin_count` spins. */
static inline bool pv_ticket_spin(union tickets *tickets, uint16_t ticket, uint64_t spin_count)
{
    while (!pv_is_turn(shared_load(&tickets->head), ticket)) {
        if (!spin_count--)
            return false;
        cpu_relax();
    }
    return true;
}

/* Halts unless the head has reached this ticket. Returns whether the vCPU halted. */
static inline bool pv_ticket_sleep(union tickets *tickets, struct cpu *cpu, uint16_t ticket)
{
    sleeper_publish(cpu, tickets, ticket);
    /*
     * The atomic OR orders sleeper_publish before the check of the head. If the unlocker's add
     * comes after the OR, the unlocker sees both the flag and our notice. If the add came before
     * the OR, our check sees the new head.
     */
    shared_or(&tickets->head, PV_SLOW);

    bool halts = !pv_is_turn(shared_load(&tickets->head), ticket);

    if (halts) {
        cpu_halt(cpu);
        if (!pv_is_turn(shared_load(&tickets->head), ticket))
            lock_event(cpu, PV_SPURIOUS_WAKES);
    }
    sleeper_withdraw(cpu);
    return halts;
}

/*
 * Clears PV_SLOW if no waiter is behind the holder. A newcomer moves the tail, which makes the cas
 * fail.
 */
static inline void pv_ticket_clear_flag(union tickets *tickets, uint16_t ticket)
{
    union tickets alone = {.head = ticket | PV_SLOW, .tail = (uint16_t)(ticket + PV_STEP)};

    if (shared_load(&tickets->head) & PV_SLOW)
        shared_cas(&tickets->word, alone.word, alone.word & ~(uint32_t)PV_SLOW);
}

/*
 * Takes the lock, alternately spinning and halting. `spin_count_for` gives the length of each spin,
 * from the head and tail as they were on arrival.
 */
static inline void pv_ticket_acquire(union tickets *tickets, struct cpu *cpu,
                                     uint64_t (*spin_count_for)(const struct cpu *, union tickets))
{
    union tickets seen = tickets_take(tickets, PV_STEP);

    if (seen.head != seen.tail) {
        uint64_t spin_count = spin_count_for(cpu, seen);

        while (!pv_ticket_spin(tickets, seen.tail, spin_count))
            pv_ticket_sleep(tickets, cpu, seen.tail);
        pv_ticket_clear_flag(tickets, seen.tail);
    }
    lock_served(cpu, seen.tail / PV_STEP);
}

/* Releases the lock. If PV_SLOW is set, also kicks the owners of the next `wake_count` tickets. */
static inline void pv_ticket_release(union tickets *tickets, struct cpu *cpu, uint64_t wake_count)
{
    uint16_t head = shared_add(&tickets->head, PV_STEP);

    for (uint64_t ahead = 1; (head & PV_SLOW) && ahead <= wake_count; ahead++)
        sleeper_kick_ticket(cpu, tickets, (uint16_t)(head - PV_SLOW + ahead * PV_STEP));
}

static inline void pv_ticket_unlock(void *lock, struct cpu *cpu)
{
    pv_ticket_release(lock, cpu, 1);
}

static inline bool pv_ticket_trylock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    union tickets seen = tickets_load(tickets);

    if (!pv_is_turn(seen.head, seen.tail) ||
        !shared_cas(&tickets->word, seen.word, seen.word + ((uint32_t)PV_STEP << 16)))
        return false;
    lock_served(cpu, seen.tail / PV_STEP);
    return true;
}

static inline bool pv_ticket_is_locked(void *lock)
{
    union tickets seen = tickets_load(lock);

    return !pv_is_turn(seen.head, seen.tail);
}
