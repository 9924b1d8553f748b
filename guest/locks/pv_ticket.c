/*
 * Paravirtual ticket lock (Raghavendra K T and Fitzhardinge, "Paravirtualized ticket spinlocks",
 * 2013). A waiter halts after spinning for --spin. The unlock just before its turn kicks it.
 *
 * Invariant: while a waiter is halted, PV_SLOW is set in the head, and the waiter's notice (see
 * sleeper.h) holds its ticket.
 */
#include "guest/locks/pv_ticket.h"

static uint64_t fixed_spin_count(const struct cpu *cpu, union tickets seen)
{
    (void)seen;
    return cpu->spin_count;
}

static void pv_ticket_lock(void *lock, struct cpu *cpu)
{
    pv_ticket_acquire(lock, cpu, fixed_spin_count);
}

const struct lock_type lock_pv_ticket = {
    .name = "pv-ticket",
    .summary = "ticket lock whose waiters halt and are kicked in turn",
    .bytes = sizeof(union tickets),
    .queue = QUEUE_TICKETS,
    .ticket_bits = PV_TICKET_BITS,
    .fifo = true,
    .uses_spin = true,
    .events = {[PV_SPURIOUS_WAKES] = "spurious_wakes"},
    .init = pv_ticket_init,
    .lock = pv_ticket_lock,
    .unlock = pv_ticket_unlock,
    .trylock = pv_ticket_trylock,
    .is_locked = pv_ticket_is_locked,
};
LOCK_REGISTER(lock_pv_ticket);
