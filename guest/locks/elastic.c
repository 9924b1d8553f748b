/*
 * spinvisor's own lock, for throughput and short waits together under overcommit. Whoever is
 * running may take it, so an absent waiter holds nobody up, and pace.h keeps holders from being
 * preempted. Waiters that lose races back off. The one that has waited longest past --tune overdue
 * becomes the heir, and the lock is kept for it, unless it lies free and the heir does not come.
 *
 * Invariant: `hold` alone excludes.
 */
#include "guest/locks/pace.h"

union elastic {
    uint64_t all;
    struct {
        uint32_t hold; /* 0, or the holder's id + 1 under a stamp that tells holds apart */
        uint32_t heir; /* an id + 1, or 0 */
    };
};

enum { SHORTEST_BACKOFF = 64 }; /* in cycles */

/* By default a burst is under half of PLE's window, and a break is twice its gap. */
enum { BURSTS = 32, BREAK_CYCLES = 256 };

struct wait {
    union elastic seen;
    uint64_t began_tsc;
    uint64_t still_tsc; /* since when it has watched the same hold, or 0 */
};

static bool take(union elastic *self, struct cpu *cpu, union elastic seen)
{
    return shared_cas(&self->all, seen.all, ++own_pace(cpu)->stamp << 16 | (cpu->id + 1));
}

static bool is_open(const struct cpu *cpu, union elastic seen)
{
    return !seen.hold && (!seen.heir || seen.heir == cpu->id + 1);
}

/* Nobody waits for this vCPU: it holds no other lock, and this one is not being kept for it. */
static bool may_dawdle(struct cpu *cpu, const struct wait *wait)
{
    return own_pace(cpu)->held == 1 && wait->seen.heir != cpu->id + 1;
}

static void back_off(struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);
    uint32_t draw = (++pace->stamp * MAX_VCPUS + cpu->id) * 2654435761U >> 16;

    if (pace->backoff <= SHORTEST_BACKOFF)
        return;
    cpu_delay(pace->backoff * draw >> 16);
    if (pace->back_tsc)
        pace_look(cpu, cpu_clock()); /* the tick may have drawn near meanwhile */
}

static union elastic spin(const union elastic *self, union elastic seen, uint64_t left)
{
    union elastic now;

    do {
        cpu_relax();
        now.all = shared_load(&self->all);
    } while (now.all == seen.all && left--);
    return now;
}

/*
 * Gives the lock's word once it has changed, or has stood still for too long. PLE would boost any
 * vCPU at all, and so preempt other holders. Breaks between the PAUSEs keep it out.
 */
static union elastic watch(const union elastic *self, struct cpu *cpu, union elastic seen)
{
    uint64_t left = cpu->tune[seen.hold ? ELASTIC_HOLDER_SPIN : ELASTIC_PATIENCE];
    uint64_t burst = cpu->tune[ELASTIC_HOLDER_SPIN] / BURSTS + 1;

    for (; left > burst && cpu->yields_are_directed; left -= burst) {
        union elastic now = spin(self, seen, burst);

        if (now.all != seen.all)
            return now;
        cpu_delay(BREAK_CYCLES);
    }
    return spin(self, seen, left);
}

/*
 * Whether a hold is far longer than this vCPU's own. Most such are only interrupts, so it waits for
 * one to pass. With no flag to go by, it skips that if nobody steps aside or another has waited.
 */
static bool seems_away(struct cpu *cpu, const struct pace *holder, uint32_t hold, uint64_t watched)
{
    const struct pace *pace = own_pace(cpu);
    bool is_likely = pace->is_crowded && !pace->back_tsc;
    bool is_known = hint_load(&holder->stalled_hold) == hold;
    bool is_in_doubt = cpu->yields_are_directed || !(is_likely || is_known);

    return watched > 2 * pace->usual_hold + (is_in_doubt ? PACE_GAP_CYCLES : 0);
}

/*
 * KVM's flag is sure, but is not set for a holder that left by a yield of its own. This is the one
 * yield that may come with other locks held: spinning on would only get it preempted with them.
 */
static void yield_if_holder_is_away(struct cpu *cpu, struct wait *wait, uint64_t now_tsc)
{
    uint32_t id = (uint16_t)wait->seen.hold - 1U;
    struct pace *holder = cpu_state(cpu, id);

    if (!wait->still_tsc)
        wait->still_tsc = now_tsc;

    uint64_t watched = now_tsc + PACE_LOOK_CYCLES - wait->still_tsc;

    if (!cpu_is_preempted(cpu, id) && !seems_away(cpu, holder, wait->seen.hold, watched))
        return;
    hint_store(&holder->stalled_hold, wait->seen.hold);
    wait->still_tsc = 0;
    lock_event(cpu, ELASTIC_STALL_YIELDS);
    pace_yield(cpu, id);
}

static void claim_if_overdue(union elastic *self, struct cpu *cpu, struct wait *wait,
                             uint64_t now_tsc)
{
    uint64_t overdue = cpu->tune[ELASTIC_OVERDUE] * cpu->count;
    uint32_t heir = wait->seen.heir;

    if (!overdue || now_tsc - wait->began_tsc < overdue || heir == cpu->id + 1)
        return;
    if (heir &&
        hint_load(&((struct pace *)cpu_state(cpu, heir - 1))->waiting_tsc) <= wait->began_tsc)
        return;
    hint_store(&own_pace(cpu)->waiting_tsc, wait->began_tsc);
    if (shared_cas(&self->heir, heir, cpu->id + 1)) {
        wait->seen.heir = cpu->id + 1;
        lock_event(cpu, ELASTIC_REQUEUES);
    }
}

/* The more vCPUs there are, the more seldom each may look, so that the holder keeps the line. */
static void lose_race(union elastic *self, struct cpu *cpu, struct wait *wait, uint64_t now_tsc)
{
    struct pace *pace = own_pace(cpu);
    uint64_t most = cpu->tune[ELASTIC_BACKOFF] * cpu->count;

    pace->backoff = pace->backoff < most / 2 ? 2 * pace->backoff + SHORTEST_BACKOFF : most;
    wait->still_tsc = 0;
    claim_if_overdue(self, cpu, wait, now_tsc);
    if (may_dawdle(cpu, wait))
        back_off(cpu);
}

static void lock_contended(union elastic *self, struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);
    struct wait wait = {.seen.all = shared_load(&self->all)};

    pace->backoff = pace->backoff * 3 / 4;
    for (;;) {
        union elastic before = wait.seen;

        if (!is_open(cpu, before))
            wait.seen = watch(self, cpu, before);

        bool stood_still = wait.seen.all == before.all;
        bool is_abandoned = stood_still && !wait.seen.hold;

        if (is_open(cpu, wait.seen) || is_abandoned) {
            if (take(self, cpu, wait.seen))
                break;
            wait.seen.all = shared_load(&self->all);
            stood_still = false;
        }

        uint64_t now_tsc = cpu_clock();

        if (!wait.began_tsc)
            wait.began_tsc = now_tsc;
        if (may_dawdle(cpu, &wait))
            pace_look(cpu, now_tsc);
        if (stood_still)
            yield_if_holder_is_away(cpu, &wait, now_tsc);
        else
            lose_race(self, cpu, &wait, now_tsc);
    }
    if (!is_open(cpu, wait.seen)) {
        lock_event(cpu, ELASTIC_SKIPS);
        lock_passed(cpu);
    }
}

static __attribute__((noinline)) void look_and_lock(union elastic *self, struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);

    pace_look(cpu, cpu_clock());
    if (!take(self, cpu, (union elastic){0}))
        lock_contended(self, cpu);
    if (!pace_tick_is_near(pace)) {
        pace->hold_tsc = cpu_clock();
        pace_begin_stride(pace);
    }
}

static void elastic_lock(void *lock, struct cpu *cpu)
{
    struct pace *pace = own_pace(cpu);

    if (!pace->held++ && --pace->countdown < 0)
        look_and_lock(lock, cpu);
    else if (!take(lock, cpu, (union elastic){0}))
        lock_contended(lock, cpu);
}

/* After the first, a hold in which the vCPU was preempted must not move the average far. */
static __attribute__((noinline)) void time_hold(struct pace *pace)
{
    uint64_t hold = cpu_clock() - pace->hold_tsc;
    uint64_t most = 2 * pace->usual_hold + PACE_LOOK_CYCLES / 8;

    if (!pace->usual_hold)
        pace->usual_hold = hold;
    else
        pace->usual_hold = (pace->usual_hold + (hold < most ? hold : most)) / 2;
    pace->hold_tsc = 0;
}

static void elastic_unlock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;
    struct pace *pace = own_pace(cpu);

    shared_store(&self->hold, 0);
    if (!--pace->held && pace->hold_tsc)
        time_hold(pace);
}

static bool elastic_is_locked(void *lock)
{
    union elastic *self = lock;

    return shared_load(&self->all);
}

static bool elastic_trylock(void *lock, struct cpu *cpu)
{
    if (elastic_is_locked(lock) || !take(lock, cpu, (union elastic){0}))
        return false;
    own_pace(cpu)->held++;
    return true;
}

static const struct lock_type elastic = {
    .name = "elastic",
    .summary = "keeps its holders from being preempted, and serves the overdue first",
    .bytes = sizeof(union elastic),
    .queue = QUEUE_LINKED,
    .tunables =
        {
            [ELASTIC_QUANTUM] = {"quantum", TUNE_TIME, "1400us",
                                 "on the pCPU before it yields; 0 never rotates"},
            [ELASTIC_PATIENCE] = {"patience", TUNE_SPINS, "2us",
                                  "before passing the heir at a free lock"},
            [ELASTIC_HOLDER_SPIN] = {"holder-spin", TUNE_SPINS, "20us",
                                     "before yielding to the holder"},
            [ELASTIC_STEP_ASIDE] = {"step-aside", TUNE_SWITCH, "on",
                                    "take no lock as the host ticks"},
            [ELASTIC_BACKOFF] = {"backoff", TUNE_TIME, "2us", "the longest pause, for each vCPU"},
            [ELASTIC_OVERDUE] = {"overdue", TUNE_TIME, "50us",
                                 "for each vCPU, before a waiter is heir; 0 never"},
        },
    .events = {[ELASTIC_ROTATIONS] = "rotations",
               [ELASTIC_SKIPS] = "skips",
               [ELASTIC_REQUEUES] = "requeues",
               [ELASTIC_STALL_YIELDS] = "stall_yields",
               [ELASTIC_STEPS_ASIDE] = "steps_aside"},
    .lock = elastic_lock,
    .unlock = elastic_unlock,
    .trylock = elastic_trylock,
    .is_locked = elastic_is_locked,
};
LOCK_REGISTER(elastic);
