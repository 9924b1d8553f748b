/*
 * Opportunistic ticket lock (Kashyap, Min and Kim, "Scalability in the Clouds! A Myth or Reality?",
 * APSys 2015, section 3). This is pv-ticket with two changes. Waiters near the head spin far
 * longer. An unlock wakes several waiters before their turns, to hide the wake-up latency.
 *
 * Invariant: as in pv_ticket.c.
 */
#include "guest/builtin.h"
#include "guest/locks/pv_ticket.h"

/*
 * Returns a waiter's spin threshold, which is fixed on arrival as in the paper. Near the head, the
 * threshold is max-spin, halved for each further place in the queue.
 */
static uint64_t spin_count_at(const struct cpu *cpu, union tickets seen)
{
    uint32_t distance = (uint16_t)(seen.tail - (seen.head & ~PV_SLOW)) / PV_STEP;

    if (!cpu->tune[OTICKET_SPINNING] || distance == 0 || distance >= cpu->tune[OTICKET_NEAR])
        return cpu->spin_count;
    return distance <= 64 ? cpu->tune[OTICKET_MAX_SPIN] >> (distance - 1) : 0;
}

static void oticket_lock(void *lock, struct cpu *cpu)
{
    pv_ticket_acquire(lock, cpu, spin_count_at);
}

static void oticket_unlock(void *lock, struct cpu *cpu)
{
    bool ahead = cpu->tune[OTICKET_WAKE_AHEAD] && cpu->tune[OTICKET_WAKE_COUNT] > 1;

    pv_ticket_release(lock, cpu, ahead ? cpu->tune[OTICKET_WAKE_COUNT] : 1);
}

const struct lock_type lock_oticket = {
    .name = "oticket",
    .summary = "pv-ticket that spins longer near the head and wakes ahead",
    .bytes = sizeof(union tickets),
    .queue = QUEUE_TICKETS,
    .ticket_bits = PV_TICKET_BITS,
    .fifo = true,
    .uses_spin = true,
    .tunables =
        {
            [OTICKET_SPINNING] = {"spinning", TUNE_SWITCH, "on", "spin longer near the head"},
            [OTICKET_WAKE_AHEAD] = {"wake-ahead", TUNE_SWITCH, "on",
                                    "kick waiters before their turn"},
            [OTICKET_MAX_SPIN] = {"max-spin", TUNE_SPINS, "17179869184spins",
                                  "the first waiter's spin"},
            [OTICKET_NEAR] = {"near", TUNE_COUNT, "18", "distances below this spin longer"},
            [OTICKET_WAKE_COUNT] = {"wake-count", TUNE_COUNT, "4", "tickets that an unlock kicks"},
        },
    .events = {[PV_SPURIOUS_WAKES] = "spurious_wakes"},
    .init = pv_ticket_init,
    .lock = oticket_lock,
    .unlock = oticket_unlock,
    .trylock = pv_ticket_trylock,
    .is_locked = pv_ticket_is_locked,
};
LOCK_REGISTER(lock_oticket);
