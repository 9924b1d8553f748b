/* Locks with one fault each, to show that the explorer and the harness catch it. */
#include "guest/locks/preemptable.h"
#include "guest/locks/pv_ticket.h"
#include "tests/planted/planted.h"

#define PLANTED_TICKET_LOCK(id, name_, ...) \
    static const struct lock_type id = {.name = "planted-" name_, \
                                        .summary = "wrong on purpose", \
                                        .bytes = sizeof(union preemptable), \
                                        .faulty = true, \
                                        .init = ticket_init, \
                                        __VA_ARGS__}; \
    LOCK_REGISTER(id)

#define AS_TICKET .trylock = ticket_trylock, .is_locked = ticket_is_locked

/* A ticket lock that halts, with its barrier and its masking each optional. */
static void halting_lock(union tickets *tickets, struct cpu *cpu, bool fences, bool masks)
{
    uint16_t ticket = tickets_take(tickets, 1).tail;

    for (uint64_t spins = 0; shared_load(&tickets->head) != ticket; cpu_relax()) {
        if (spins++ < cpu->spin_count)
            continue;
        sleeper_publish(cpu, tickets, ticket);
        if (!masks)
            cpu_unmask_ticks(cpu);
        if (fences)
            shared_fence();
        if (shared_load(&tickets->head) != ticket)
            cpu_halt(cpu);
        sleeper_withdraw(cpu);
    }
}

static void kicking_unlock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;

    sleeper_kick_ticket(cpu, lock, (uint16_t)(shared_add(&tickets->head, 1) + 1));
}

static void unfenced_lock(void *lock, struct cpu *cpu)
{
    halting_lock(lock, cpu, cpu->tune[0], true);
}

PLANTED_TICKET_LOCK(no_barrier, "no-barrier", .lock = unfenced_lock, .unlock = kicking_unlock,
                    AS_TICKET, .tunables = {{"barrier", TUNE_SWITCH, "off", "mends it"}});

static void unmasked_lock(void *lock, struct cpu *cpu)
{
    halting_lock(lock, cpu, true, false);
}

PLANTED_TICKET_LOCK(unmasked, "unmasked", .lock = unmasked_lock, .unlock = kicking_unlock,
                    AS_TICKET);

static void sound_halting_lock(void *lock, struct cpu *cpu)
{
    halting_lock(lock, cpu, true, true);
}

PLANTED_TICKET_LOCK(never_kicks, "never-kicks", .lock = sound_halting_lock, .unlock = ticket_unlock,
                    AS_TICKET);

/* After a tick it goes back to sleep, though the handler's wait has overwritten its notice. */
static void forgetful_lock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    uint16_t ticket = tickets_take(tickets, 1).tail;

    sleeper_publish(cpu, tickets, ticket);
    shared_fence();
    while (shared_load(&tickets->head) != ticket)
        cpu_halt(cpu);
    sleeper_withdraw(cpu);
}

PLANTED_TICKET_LOCK(forgetful, "forgetful", .lock = forgetful_lock, .unlock = kicking_unlock,
                    AS_TICKET);

static void timeout_lock(void *lock, struct cpu *cpu)
{
    preemptable_acquire(lock, cpu, cpu->spin_count);
}

static void unlock_waking_in_order(void *lock, struct cpu *cpu)
{
    union preemptable *self = lock;
    uint16_t head = (uint16_t)(shared_add(&self->tickets.head, 1) + 1);

    shared_swap(&self->flags, 0);
    sleeper_kick_ticket(cpu, lock, head);
}

PLANTED_TICKET_LOCK(wake_in_order, "wake-in-order", .lock = timeout_lock,
                    .unlock = unlock_waking_in_order, .trylock = preemptable_trylock,
                    .is_locked = preemptable_is_locked);

static void unwrapped_lock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    uint16_t ticket = tickets_take(tickets, 1).tail;

    (void)cpu;
    while (shared_load(&tickets->head) < ticket)
        cpu_relax();
}

PLANTED_TICKET_LOCK(no_wrap, "no-wrap", .lock = unwrapped_lock, .unlock = ticket_unlock, AS_TICKET);

/* As in the 2013 series: release, and then look in the lock for waiters. */
static void late_touching_unlock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    uint16_t head = (uint16_t)(shared_add(&tickets->head, 1) + 1);

    if (shared_load(&tickets->tail) != head)
        sleeper_kick_ticket(cpu, lock, head);
}

PLANTED_TICKET_LOCK(late_touch, "late-touch", .lock = sound_halting_lock,
                    .unlock = late_touching_unlock, AS_TICKET);

static void spinning_timeout_lock(void *lock, struct cpu *cpu)
{
    preemptable_acquire(lock, cpu, SPIN_FOREVER);
}

static void plain_release(void *lock, struct cpu *cpu)
{
    (void)cpu;
    preemptable_release(lock);
}

PLANTED_TICKET_LOCK(barging, "barging", .fifo = true, .lock = spinning_timeout_lock,
                    .unlock = plain_release, .trylock = preemptable_trylock,
                    .is_locked = preemptable_is_locked);

static bool eager_trylock(void *lock, struct cpu *cpu)
{
    union tickets seen = tickets_load(lock);

    (void)cpu;
    if ((uint16_t)(seen.tail - seen.head) > 1)
        return false;
    tickets_take(lock, 1);
    return true;
}

PLANTED_TICKET_LOCK(eager, "eager-trylock", .lock = ticket_lock, .unlock = ticket_unlock,
                    .trylock = eager_trylock, .is_locked = ticket_is_locked);

/* A sound ticket lock whose next waiter, now and then, goes off its CPU just as its turn comes. */
static void napping_lock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;
    uint16_t ticket = tickets_take(tickets, 1).tail;

    while (shared_load(&tickets->head) != ticket)
        cpu_relax();
    if (ticket % PLANT_EVERY == 0 && !cpu->tune[0])
        cpu_yield(cpu, PLANT_WAITER);
    lock_served(cpu, ticket);
}

/* Or whose holder does, after the measuring loop has stamped its release and as another waits. */
static void napping_unlock(void *lock, struct cpu *cpu)
{
    union tickets *tickets = lock;

    if (cpu->tune[0] && shared_load(&tickets->head) % PLANT_EVERY == 0 &&
        (uint16_t)(shared_load(&tickets->tail) - tickets->head) > 1)
        cpu_yield(cpu, PLANT_UNLOCKER);
    ticket_unlock(lock, cpu);
}

PLANTED_TICKET_LOCK(napping, "napping", .queue = QUEUE_TICKETS, .lock = napping_lock,
                    .unlock = napping_unlock, AS_TICKET,
                    .tunables = {{"in-unlock", TUNE_SWITCH, "off", "nap there instead"}});
