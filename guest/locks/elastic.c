/*
 * spinvisor's own lock, for throughput and short waits together under overcommit. It keeps vCPUs
 * from being preempted at bad points, which is pace.h, and it never hands itself over. The queue is
 * FIFO, but its head has to take the lock for itself. If the lock lies free, a later waiter takes
 * it and drops those ahead. A dropped waiter queues again and insists: until it has been served,
 * nobody is dropped.
 *
 * Invariant: `owner` alone excludes, and the queue's tickets are head to head + queued - 1.
 */
#include "guest/locks/pace.h"

enum { QUANTUM, PATIENCE, HOLDER_SPIN };
enum { ROTATIONS, SKIPS, REQUEUES, STALL_YIELDS };
enum { MAX_PATIENCES = 4 };

union elastic {
    uint64_t all;
    uint32_t busy; /* owner and queued */
    struct {
        uint16_t owner; /* the holder's id + 1, or 0 */
        uint16_t queued;
        uint16_t head;
        uint16_t insisting;
    };
};

/*
 * The word has stood still, so the holder, or a waiter that may not be dropped, is away. A holder
 * that was seen during this turn is on another pCPU, where giving this one up would not help it.
 */
static void yield_to_blocker(struct cpu *cpu, union elastic seen)
{
    const struct pace *pace = own_pace(cpu);
    uint64_t now_tsc = cpu_clock();

    if (seen.owner) {
        const struct pace *holder = cpu_state(cpu, seen.owner - 1U);

        if (hint_load(&holder->seen_tsc) > pace->turn_tsc &&
            now_tsc - pace->turn_tsc < cpu->tune[QUANTUM])
            return;
    } else if (!pace_find_absent(cpu, now_tsc, false)) {
        return;
    }
    lock_event(cpu, STALL_YIELDS);
    pace_yield(cpu, seen.owner ? seen.owner - 1U : pace->peer);
}

/* Says whether this ticket got the lock, or was dropped from the queue. */
static bool wait_in_queue(union elastic *self, struct cpu *cpu, uint16_t ticket, bool insists)
{
    union elastic before = {0};

    for (uint64_t still = 0;; cpu_relax()) {
        union elastic seen = {.all = shared_load(&self->all)}, taken = seen;
        uint16_t ahead = (uint16_t)(ticket - seen.head);

        if (ahead >= seen.queued)
            return false;
        still = seen.head == before.head && seen.owner == before.owner ? still + 1 : 0;
        before = seen;

        /* Those further back are more patient, so the first waiter that is running goes first. */
        uint64_t patiences = ahead < MAX_PATIENCES ? ahead : MAX_PATIENCES;

        if (!seen.owner &&
            (!ahead || (!seen.insisting && still / patiences >= cpu->tune[PATIENCE]))) {
            taken.owner = (uint16_t)(cpu->id + 1);
            taken.queued = (uint16_t)(seen.queued - ahead - 1);
            taken.head = (uint16_t)(ticket + 1);
            taken.insisting = (uint16_t)(seen.insisting - insists);
            if (!shared_cas(&self->all, seen.all, taken.all))
                continue;
            if (ahead)
                lock_event(cpu, SKIPS);
            return true;
        }
        if ((seen.owner || seen.insisting) && still >= cpu->tune[HOLDER_SPIN]) {
            yield_to_blocker(cpu, seen);
            still = 0;
        }
    }
}

static uint16_t join_queue(union elastic *self, bool begins_to_insist)
{
    union elastic step = {.queued = 1, .insisting = begins_to_insist};
    union elastic seen = {.all = shared_add(&self->all, step.all)};

    return (uint16_t)(seen.head + seen.queued);
}

static void lock_contended(union elastic *self, struct cpu *cpu)
{
    uint16_t ticket = join_queue(self, false);

    lock_served(cpu, ticket);
    if (wait_in_queue(self, cpu, ticket, false))
        return;
    lock_event(cpu, REQUEUES);
    /* It loops only if a waiter that slept through a whole lap of tickets took this one's turn. */
    for (ticket = join_queue(self, true); !wait_in_queue(self, cpu, ticket, true);)
        ticket = join_queue(self, false);
    lock_served(cpu, ticket);
}

static __attribute__((noinline)) void lock_slowly(union elastic *self, struct cpu *cpu,
                                                  bool looks_at_clock)
{
    if (looks_at_clock && pace_rotate(cpu, cpu->tune[QUANTUM]))
        lock_event(cpu, ROTATIONS);
    if (!looks_at_clock || !shared_cas(&self->busy, 0, cpu->id + 1))
        lock_contended(self, cpu);
    pace_end_wait(own_pace(cpu));
}

static void elastic_lock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;
    struct pace *pace = own_pace(cpu);
    bool looks_at_clock = !pace->held++ && --pace->countdown < 0;

    if (looks_at_clock || !shared_cas(&self->busy, 0, cpu->id + 1))
        lock_slowly(self, cpu, looks_at_clock);
}

static void elastic_unlock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;

    shared_store(&self->owner, 0);
    own_pace(cpu)->held--;
}

static bool elastic_is_locked(void *lock)
{
    union elastic *self = lock;

    return shared_load(&self->busy);
}

static bool elastic_trylock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;

    if (elastic_is_locked(lock) || !shared_cas(&self->busy, 0, cpu->id + 1))
        return false;
    own_pace(cpu)->held++;
    return true;
}

static void elastic_init(void *lock, uint16_t first_ticket)
{
    *(union elastic *)lock = (union elastic){.head = first_ticket};
}

static const struct lock_type elastic = {
    .name = "elastic",
    .summary = "FIFO that skips absent waiters, and rotates vCPUs at safe points",
    .bytes = sizeof(union elastic),
    .queue = QUEUE_TICKETS,
    .tunables =
        {
            [QUANTUM] = {"quantum", TUNE_TIME, "1400us", "a turn on the pCPU; 0 never rotates"},
            [PATIENCE] = {"patience", TUNE_SPINS, "2us", "before passing a waiter at a free lock"},
            [HOLDER_SPIN] = {"holder-spin", TUNE_SPINS, "20us", "before yielding to the holder"},
        },
    .events = {[ROTATIONS] = "rotations",
               [SKIPS] = "skips",
               [REQUEUES] = "requeues",
               [STALL_YIELDS] = "stall_yields"},
    .init = elastic_init,
    .lock = elastic_lock,
    .unlock = elastic_unlock,
    .trylock = elastic_trylock,
    .is_locked = elastic_is_locked,
};
LOCK_REGISTER(elastic);
