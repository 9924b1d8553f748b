/*
 * A variant of pv-ticket with a spin threshold in each lock (Kashyap, Min and Kim, APSys 2015,
 * section 5.2). The threshold doubles whenever a waiter halts, and never falls.
 *
 * Invariant: as in pv_ticket.c.
 */
#include "guest/locks/pv_ticket.h"

enum { DOUBLINGS = PV_SPURIOUS_WAKES + 1 };
enum { MAX_DOUBLINGS = 63 };

struct iticket {
    union tickets tickets;
    uint16_t doublings; /* how many times the threshold has doubled from --spin */
};

static uint64_t spin_count_of(const struct iticket *self, const struct cpu *cpu)
{
    uint16_t doublings = shared_load(&self->doublings);

    return cpu->spin_count > SPIN_FOREVER >> doublings ? SPIN_FOREVER
                                                       : cpu->spin_count << doublings;
}

static void double_threshold(struct iticket *self, struct cpu *cpu)
{
    for (uint16_t seen; (seen = shared_load(&self->doublings)) < MAX_DOUBLINGS;) {
        if (shared_cas(&self->doublings, seen, (uint16_t)(seen + 1))) {
            lock_event(cpu, DOUBLINGS);
            return;
        }
    }
}

static void iticket_lock(void *lock, struct cpu *cpu)
{
    struct iticket *self = lock;
    union tickets seen = tickets_take(&self->tickets, PV_STEP);

    if (seen.head != seen.tail) {
        while (!pv_ticket_spin(&self->tickets, seen.tail, spin_count_of(self, cpu)))
            if (pv_ticket_sleep(&self->tickets, cpu, seen.tail))
                double_threshold(self, cpu);
        pv_ticket_clear_flag(&self->tickets, seen.tail);
    }
    lock_served(cpu, seen.tail / PV_STEP);
}

static const struct lock_type iticket = {
    .name = "iticket",
    .summary = "pv-ticket whose spin doubles at every halt",
    .bytes = offsetof(struct iticket, doublings) + sizeof(uint16_t),
    .queue = QUEUE_TICKETS,
    .ticket_bits = PV_TICKET_BITS,
    .fifo = true,
    .uses_spin = true,
    .events = {[PV_SPURIOUS_WAKES] = "spurious_wakes", [DOUBLINGS] = "doublings"},
    .init = pv_ticket_init,
    .lock = iticket_lock,
    .unlock = pv_ticket_unlock,
    .trylock = pv_ticket_trylock,
    .is_locked = pv_ticket_is_locked,
};
LOCK_REGISTER(iticket);
