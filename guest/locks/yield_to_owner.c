/*
 * A queued lock in the manner of Linux's powerpc qspinlock (Piggin, 2022). No waiter halts. A
 * waiter yields to the holder, or to the previous waiter, when KVM's flag says that the other vCPU
 * is preempted. A newcomer tries to steal the lock for a while before it queues. A head that has
 * waited long forbids stealing. Newcomers and the head spin longer once they have seen a preempted
 * holder, which powerpc calls a "sleepy" lock.
 *
 * Invariant: mutual exclusion depends only on the locked byte. Only the head sets and clears
 * `pending`.
 */
#include "guest/locks/qspinlock.h"

/* SLEEPY_FACTOR multiplies STEAL_SPINS and HEAD_SPINS once a holder has seemed preempted. */
enum { STEAL_SPINS, HEAD_SPINS, SLEEPY_FACTOR };
enum { STEALS, OWNER_YIELDS, PREDECESSOR_YIELDS };

struct owner_qspinlock {
    union qspinlock queue; /* Here `pending` means that newcomers must queue. */
    uint64_t owner;
};

/* Holds what a waiter has seen, during one wait, of the vCPU that it waits for. */
struct watch {
    uint64_t spins;
    /* Some hosts never set the preempted flag, so a waiter also assumes preemption every --spin. */
    uint64_t spins_until_guess;
    bool is_sleepy;
};

static bool seems_preempted(struct cpu *cpu, struct watch *watch, uint32_t id)
{
    if (!cpu_is_preempted(cpu, id) && watch->spins_until_guess--)
        return false;
    watch->spins_until_guess = cpu->spin_count;
    return true;
}

static void spin_once_on_owner(struct owner_qspinlock *self, struct cpu *cpu, struct watch *watch)
{
    uint32_t owner = (uint32_t)hint_load(&self->owner);

    watch->spins++;
    if (seems_preempted(cpu, watch, owner)) {
        watch->is_sleepy = true;
        lock_event(cpu, OWNER_YIELDS);
        cpu_yield(cpu, owner);
    }
    cpu_relax();
}

static uint64_t limit_of(const struct cpu *cpu, const struct watch *watch, unsigned tunable)
{
    return cpu->tune[tunable] * (watch->is_sleepy ? cpu->tune[SLEEPY_FACTOR] : 1);
}

static bool steal(struct owner_qspinlock *self, struct cpu *cpu, struct watch *watch)
{
    while (watch->spins < limit_of(cpu, watch, STEAL_SPINS)) {
        union qspinlock seen = q_load(&self->queue);

        if (seen.pending)
            return false;
        if (!seen.locked && shared_cas(&self->queue.front, 0, Q_LOCKED)) {
            if (seen.tail) {
                lock_event(cpu, STEALS);
                lock_passed(cpu);
            }
            return true;
        }
        spin_once_on_owner(self, cpu, watch);
    }
    return false;
}

static void wait_until_head(struct owner_qspinlock *self, struct cpu *cpu, uint16_t name,
                            uint32_t ahead)
{
    struct watch watch = {.spins_until_guess = cpu->spin_count};

    for (; !shared_load(&q_node(cpu, name)->is_head); cpu_relax()) {
        if (!seems_preempted(cpu, &watch, ahead))
            continue;

        uint32_t owner = (uint32_t)hint_load(&self->owner);
        bool owner_is_away = shared_load(&self->queue.locked) && cpu_is_preempted(cpu, owner);

        lock_event(cpu, owner_is_away ? OWNER_YIELDS : PREDECESSOR_YIELDS);
        cpu_yield(cpu, owner_is_away ? owner : ahead);
    }
}

static void take_as_head(struct owner_qspinlock *self, struct cpu *cpu, uint16_t name,
                         struct watch *watch)
{
    for (watch->spins = 0;;) {
        union qspinlock seen = q_load(&self->queue);
        union qspinlock taken = {.front = Q_LOCKED, .tail = seen.tail == name ? 0 : seen.tail};

        if (seen.locked) {
            if (!seen.pending && watch->spins >= limit_of(cpu, watch, HEAD_SPINS))
                shared_store(&self->queue.pending, 1);
            spin_once_on_owner(self, cpu, watch);
        } else if (shared_cas(&self->queue.word, seen.word, taken.word)) {
            hint_store(&self->owner, cpu->id);
            if (taken.tail)
                q_promote_next(cpu, name);
            return;
        }
    }
}

static bool yield_to_owner_trylock(void *lock, struct cpu *cpu)
{
    struct owner_qspinlock *self = lock;

    if (!shared_cas(&self->queue.word, 0, Q_LOCKED))
        return false;
    hint_store(&self->owner, cpu->id);
    return true;
}

static void yield_to_owner_lock(void *lock, struct cpu *cpu)
{
    struct owner_qspinlock *self = lock;
    struct watch watch = {.spins_until_guess = cpu->spin_count};

    if (yield_to_owner_trylock(lock, cpu))
        return;
    if (steal(self, cpu, &watch)) {
        hint_store(&self->owner, cpu->id);
        return;
    }

    uint16_t name = q_claim_node(cpu);
    uint16_t previous = q_join(&self->queue, cpu, name);

    if (previous)
        wait_until_head(self, cpu, name, q_vcpu(previous));
    take_as_head(self, cpu, name, &watch);
    q_free_node(cpu);
}

static const struct lock_type yield_to_owner = {
    .name = "yield-to-owner",
    .summary = "queue with stealing that yields to preempted vCPUs, as on powerpc",
    .bytes = sizeof(struct owner_qspinlock),
    .queue = QUEUE_LINKED,
    .uses_spin = true,
    .tunables =
        {
            [STEAL_SPINS] = {"steal-spins", TUNE_SPINS, "32spins", "before a newcomer queues"},
            [HEAD_SPINS] = {"head-spins", TUNE_SPINS, "256spins", "before the head bars stealing"},
            [SLEEPY_FACTOR] = {"sleepy-factor", TUNE_COUNT, "256",
                               "on both, once a holder was preempted"},
        },
    .events = {[STEALS] = "steals",
               [OWNER_YIELDS] = "owner_yields",
               [PREDECESSOR_YIELDS] = "predecessor_yields"},
    .lock = yield_to_owner_lock,
    .unlock = q_unlock,
    .trylock = yield_to_owner_trylock,
    .is_locked = word_is_locked,
};
LOCK_REGISTER(yield_to_owner);
