/*
 * Linux's paravirtual queued spinlock, as a guest runs it today. A queued waiter halts after
 * --spin, or earlier if its predecessor has halted. A newcomer may steal the lock unless the
 * queue's head is spinning, which the head shows by setting the pending flag. A waiter is not woken
 * when it becomes the head: only an unlock kicks.
 *
 * Kick-ahead is from Waiman Long's patches of 2015, and is not in Linux. With kick-ahead, an unlock
 * that kicks the head also wakes the halted waiters behind the head, so that their wake-ups
 * overlap.
 *
 * Invariant: an unlock that finds the locked byte SLOW also finds a node for the lock in the hash
 * table, and kicks that node's vCPU.
 */
#include "guest/locks/qspinlock.h"

enum { STEALING, WAIT_EARLY, LOOK_EVERY, KICK_AHEAD };
enum { STEALS, EARLY_WAITS, SPURIOUS_WAKES, KICKS_AHEAD };
enum { SLOW = 3 };
enum { RUNNING, HALTED, HASHED };

/*
 * The lock word has no room to identify a halted head. So a hash table in cpu->table maps the lock
 * to the name of the head's node.
 */
struct entry {
    uintptr_t lock;
    uint16_t name;
};

_Static_assert(LOCK_TABLE_BYTES / sizeof(struct entry) >= Q_LEVELS, "an entry for every node");

static struct entry *probe(const struct cpu *cpu, const void *lock, size_t attempt)
{
    struct entry *entries = cpu->table;
    /* Hash the distance from the table, which is the same wherever the memory is mapped. */
    size_t distance = (uintptr_t)lock - (uintptr_t)entries;
    size_t home = (distance * UINT64_C(0x9e3779b97f4a7c15)) >> 40;

    return &entries[(home + attempt) % (cpu->count * (LOCK_TABLE_BYTES / sizeof *entries))];
}

static struct entry *hash(const struct cpu *cpu, const void *lock, uint16_t name)
{
    for (size_t attempt = 0;; attempt++) {
        struct entry *entry = probe(cpu, lock, attempt);

        if (shared_cas(&entry->lock, 0, (uintptr_t)lock)) {
            shared_store(&entry->name, name);
            return entry;
        }
    }
}

static uint16_t unhash(const struct cpu *cpu, const void *lock)
{
    for (size_t attempt = 0;; attempt++) {
        struct entry *entry = probe(cpu, lock, attempt);

        if (shared_load(&entry->lock) == (uintptr_t)lock) {
            uint16_t name = shared_load(&entry->name);

            shared_store(&entry->lock, 0);
            return name;
        }
    }
}

/*
 * Halts once if *byte equals `value`. Ticks are masked, because a tick between the check and the
 * halt could consume the kick.
 */
static void halt_if_equal(struct cpu *cpu, const uint8_t *byte, uint8_t value)
{
    cpu_mask_ticks(cpu);
    if (shared_load(byte) == value) {
        cpu_halt(cpu);
        if (shared_load(byte) == value)
            lock_event(cpu, SPURIOUS_WAKES);
    }
    cpu_unmask_ticks(cpu);
}

/* Tries to steal the lock, and keeps trying while there is a queue whose head is not spinning. */
static bool steal(union qspinlock *self, struct cpu *cpu)
{
    for (;; cpu_relax()) {
        union qspinlock seen = q_load(self);

        if (!seen.front && shared_cas(&self->locked, 0, Q_LOCKED)) {
            if (seen.tail) {
                lock_event(cpu, STEALS);
                lock_passed(cpu);
            }
            return true;
        }
        if (!seen.tail || seen.pending)
            return false;
    }
}

static void wait_until_head(struct cpu *cpu, struct qnode *node, const struct qnode *previous)
{
    for (uint64_t spins = 0, look_at = 0; !shared_load(&node->is_head);) {
        bool early = false;

        if (cpu->tune[WAIT_EARLY] && spins >= look_at) {
            early = shared_load(&previous->state) != RUNNING;
            look_at = spins + cpu->tune[LOOK_EVERY];
        }
        if (!early && spins++ < cpu->spin_count) {
            cpu_relax();
            continue;
        }
        /* Either the predecessor's cas sees HALTED, or the check below sees is_head set. */
        shared_swap(&node->state, HALTED);
        if (!shared_load(&node->is_head)) {
            if (early)
                lock_event(cpu, EARLY_WAITS);
            halt_if_equal(cpu, &node->state, HALTED);
        }
        shared_cas(&node->state, HALTED, RUNNING); /* A cas, so as not to overwrite HASHED. */
        spins = look_at = 0;
    }
}

static bool spin_as_head(union qspinlock *self, const struct cpu *cpu)
{
    shared_store(&self->pending, 1);
    for (uint64_t spins = 0;; cpu_relax()) {
        if (!shared_load(&self->locked) && shared_cas(&self->front, Q_PENDING, Q_LOCKED))
            return true;
        if (spins++ >= cpu->spin_count)
            break;
    }
    shared_store(&self->pending, 0);
    return false;
}

/*
 * As in Linux, a head is hashed only once. If the head is woken and a newcomer then steals the
 * lock, the head spins from then on.
 */
static void take_as_head(union qspinlock *self, struct cpu *cpu, uint16_t name)
{
    struct qnode *node = q_node(cpu, name);

    for (bool hashed = shared_load(&node->state) == HASHED;; hashed = true) {
        shared_store(&node->state, RUNNING);
        if (spin_as_head(self, cpu))
            return;
        if (!hashed) {
            /* Add the entry first, because an unlocker that sees SLOW must find the entry. */
            struct entry *entry = hash(cpu, self, name);

            if (!shared_swap(&self->locked, SLOW)) {
                shared_store(&self->locked, Q_LOCKED);
                shared_store(&entry->lock, 0);
                return;
            }
        }
        shared_store(&node->state, HASHED);
        halt_if_equal(cpu, &self->locked, SLOW);
    }
}

static void wait_queued(union qspinlock *self, struct cpu *cpu, uint16_t name)
{
    uint16_t previous = q_join(self, cpu, name);

    if (previous)
        wait_until_head(cpu, q_node(cpu, name), q_node(cpu, previous));
    take_as_head(self, cpu, name);

    union qspinlock seen = q_load(self);

    if (seen.tail == name && shared_cas(&self->word, seen.word, Q_LOCKED))
        return;

    uint16_t next = q_promote_next(cpu, name);

    /*
     * Do not wake a halted successor now, but hash it. We hold the lock, so our own unlock will see
     * SLOW and kick the successor.
     */
    if (shared_cas(&q_node(cpu, next)->state, HALTED, HASHED)) {
        shared_store(&self->locked, SLOW);
        hash(cpu, self, next);
    }
}

static void pv_qspinlock_lock(void *lock, struct cpu *cpu)
{
    union qspinlock *self = lock;

    if (shared_cas(&self->word, 0, Q_LOCKED) ||
        (cpu->tune[STEALING] ? steal(self, cpu) : q_trylock(lock, cpu)))
        return;
    wait_queued(self, cpu, q_claim_node(cpu));
    q_free_node(cpu);
}

/*
 * If the node's successor is halted, marks it RUNNING and returns its name. Otherwise returns 0.
 * The caller must kick the returned waiter: wait_queued hashes only a HALTED successor, so no
 * unlock will kick this one.
 */
static uint16_t claim_halted_successor(const struct cpu *cpu, uint16_t name)
{
    uint16_t next = shared_load(&q_node(cpu, name)->next);

    return next && shared_cas(&q_node(cpu, next)->state, HALTED, RUNNING) ? next : 0;
}

/*
 * Kicks halted waiters behind the head. The lock has been released by now, so a node may have moved
 * to any other queue, and we then wake the wrong waiters. That is harmless. But our own tick
 * handler could queue behind a waiter that we have claimed and not yet kicked, and would deadlock.
 * So ticks are masked.
 */
static void kick_ahead(struct cpu *cpu, uint16_t name)
{
    cpu_mask_ticks(cpu);
    for (uint64_t left = cpu->tune[KICK_AHEAD]; name;) {
        uint16_t next = --left ? claim_halted_successor(cpu, name) : 0;

        lock_event(cpu, KICKS_AHEAD);
        cpu_kick(cpu, q_vcpu(name));
        name = next;
    }
    cpu_unmask_ticks(cpu);
}

static void pv_qspinlock_unlock(void *lock, struct cpu *cpu)
{
    union qspinlock *self = lock;

    if (shared_cas(&self->locked, Q_LOCKED, 0))
        return;

    uint16_t name = unhash(cpu, lock);
    uint16_t next = cpu->tune[KICK_AHEAD] ? claim_halted_successor(cpu, name) : 0;

    shared_store(&self->locked, 0);
    cpu_kick(cpu, q_vcpu(name));
    if (next)
        kick_ahead(cpu, next);
}

const struct lock_type lock_pv_qspinlock = {
    .name = "pv-qspinlock",
    .summary = "Linux's guest lock: qspinlock with halting and stealing",
    .bytes = sizeof(union qspinlock),
    .queue = QUEUE_LINKED,
    .uses_spin = true,
    .tunables =
        {
            [STEALING] = {"stealing", TUNE_SWITCH, "on", "newcomers may pass the queue"},
            [WAIT_EARLY] = {"wait-early", TUNE_SWITCH, "on", "halt when the predecessor has"},
            [LOOK_EVERY] = {"look-every", TUNE_SPINS, "256spins",
                            "between looks at the predecessor"},
            [KICK_AHEAD] = {"kick-ahead", TUNE_COUNT, "0",
                            "halted waiters to wake behind the head"},
        },
    .events = {[STEALS] = "steals",
               [EARLY_WAITS] = "early_waits",
               [SPURIOUS_WAKES] = "spurious_wakes",
               [KICKS_AHEAD] = "kicks_ahead"},
    .lock = pv_qspinlock_lock,
    .unlock = pv_qspinlock_unlock,
    .trylock = q_trylock,
    .is_locked = word_is_locked,
};
LOCK_REGISTER(lock_pv_qspinlock);
