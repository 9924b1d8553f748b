/*
 * spinvisor's own lock, for throughput and short waits together under overcommit. docs/elastic.md
 * has a worked example.
 *
 * Whoever is running may take it, so a preempted waiter holds nobody up. turn.h keeps holders from
 * being preempted. Waiters that lose races back off. Of those that are overdue, the one that has
 * waited longest is the *heir*. The lock is kept for it, unless it lies free and the heir stays
 * away.
 *
 * Invariant: `hold` alone excludes.
 */
#include "guest/locks/elastic/turn.h"

union elastic {
    uint64_t all;
    struct {
        uint32_t hold; /* 0, or the holder's name under a stamp that tells holds apart */
        uint32_t heir; /* a name, or 0 */
    };
};

enum { SHORTEST_BACKOFF_CYCLES = 64, LONGEST_BACKOFF_US = 250, OVERDUE_BACKOFF_US = 4 };

/* By default a burst is under half of PLE's window, and a break is twice its gap. */
enum { BURSTS = 32, BREAK_CYCLES = 256 };

enum { CHECKS_PER_TIMED_HOLD = 5 };

struct wait {
    union elastic seen;
    uint64_t began_tsc;   /* 0 until it has read the clock */
    uint64_t still_tsc;   /* since when it has watched the same hold, or 0 */
    bool yield_came_back; /* at once; to yield again just as soon would only thrash */
};

static uint16_t holder_in(union elastic seen)
{
    return (uint16_t)seen.hold;
}

static bool take(union elastic *self, struct cpu *cpu, union elastic seen)
{
    return shared_cas(&self->all, seen.all, ++own_state(cpu)->stamp << 16 | (cpu->id + 1));
}

static bool is_open(const struct cpu *cpu, union elastic seen)
{
    return !seen.hold && (!seen.heir || seen.heir == cpu->id + 1);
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
 * Gives the lock's word once it has changed, or once there is reason to think that it will not. PLE
 * would boost any vCPU at all, and so preempt other holders. Breaks between the PAUSEs keep it out.
 */
static union elastic watch(const union elastic *self, struct cpu *cpu, const struct wait *wait)
{
    union elastic seen = wait->seen;
    bool heeds_flag = seen.hold && !wait->yield_came_back;
    uint64_t left = cpu->tune[seen.hold ? ELASTIC_HOLDER_SPIN : ELASTIC_PATIENCE];
    uint64_t burst = cpu->tune[ELASTIC_HOLDER_SPIN] / BURSTS + 1;

    for (; left > burst && cpu->yields_are_directed; left -= burst) {
        union elastic now = spin(self, seen, burst);

        if (now.all != seen.all || (heeds_flag && cpu_is_preempted(cpu, holder_in(seen) - 1U)))
            return now;
        cpu_delay(BREAK_CYCLES);
    }
    return spin(self, seen, left);
}

/*
 * Some hosts have no preempted flag, and KVM does not set it for a holder that has itself yielded.
 * Most holds that are far too long are only interrupts, so the first waiter lets one pass.
 */
static bool holder_seems_preempted(struct cpu *cpu, const struct wait *wait)
{
    const struct vcpu_state *own = own_state(cpu);
    uint16_t holder = holder_in(wait->seen);
    bool is_known = !cpu->yields_are_directed &&
                    hint_load(&state_of(cpu, holder)->stalled_hold) == wait->seen.hold;
    uint64_t watched = own->clock_tsc - wait->still_tsc + cycles_in(cpu, TURN_STRIDE_US);

    if (cpu_is_preempted(cpu, holder - 1U))
        return true;
    return watched > 2 * own->usual_hold + (is_known ? 0 : cycles_in(cpu, TURN_AWAY_US));
}

/* The one yield that may come with other locks held: spinning on would end in preemption anyway. */
static void yield_if_stalled(struct cpu *cpu, struct wait *wait)
{
    if (!wait->still_tsc)
        wait->still_tsc = own_state(cpu)->clock_tsc;
    if (!holder_seems_preempted(cpu, wait))
        return;
    hint_store(&state_of(cpu, holder_in(wait->seen))->stalled_hold, wait->seen.hold);
    wait->still_tsc = 0;
    lock_event(cpu, ELASTIC_STALL_YIELDS);
    wait->yield_came_back = !turn_yield(cpu, holder_in(wait->seen));
}

/* One that has lost its pCPU during this wait should not have to wait for yet another turn. */
static bool is_overdue(struct cpu *cpu, const struct wait *wait)
{
    const struct vcpu_state *own = own_state(cpu);
    uint64_t limit = cpu->tune[ELASTIC_OVERDUE] * cpu->count;

    if (!limit)
        return false;
    return own->clock_tsc - wait->began_tsc >= limit || wait->began_tsc < own->turn_begin.from_tsc;
}

static void claim_if_eldest(union elastic *self, struct cpu *cpu, struct wait *wait)
{
    uint32_t heir = wait->seen.heir;

    if (heir == cpu->id + 1)
        return;
    if (heir && hint_load(&state_of(cpu, heir)->waiting_tsc) <= wait->began_tsc)
        return;
    hint_store(&own_state(cpu)->waiting_tsc, wait->began_tsc);
    if (shared_cas(&self->heir, heir, cpu->id + 1)) {
        wait->seen.heir = cpu->id + 1;
        lock_event(cpu, ELASTIC_REQUEUES);
    }
}

/* It holds no other lock, and this one is not being kept for it. */
static bool nobody_waits_for(struct cpu *cpu, const struct wait *wait)
{
    return own_state(cpu)->held == 1 && wait->seen.heir != cpu->id + 1;
}

/* The more vCPUs there are, the more seldom each may look, so that the holder keeps the line. */
static void back_off(struct cpu *cpu, uint64_t most_us)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t draw = (++own->stamp * MAX_VCPUS + cpu->id) * 2654435761U >> 16;
    uint64_t most = cycles_in(cpu, most_us);

    if (own->backoff <= SHORTEST_BACKOFF_CYCLES)
        return;
    cpu_delay(clamped(own->backoff, 0, most) * draw >> 16);
    if (own->due_tsc != UINT64_MAX) {
        turn_update(cpu, cpu_clock());
        turn_finish_if_due(cpu);
    }
}

static void lose_race(union elastic *self, struct cpu *cpu, struct wait *wait)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t most =
        clamped(cpu->tune[ELASTIC_BACKOFF] * cpu->count, 0, cycles_in(cpu, LONGEST_BACKOFF_US));
    bool overdue = is_overdue(cpu, wait);

    own->backoff = clamped(2 * own->backoff + SHORTEST_BACKOFF_CYCLES, 0, most);
    wait->still_tsc = 0;
    if (overdue)
        claim_if_eldest(self, cpu, wait);
    if (nobody_waits_for(cpu, wait))
        back_off(cpu, overdue ? OVERDUE_BACKOFF_US : LONGEST_BACKOFF_US);
}

static void lock_contended(union elastic *self, struct cpu *cpu, uint64_t began_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    struct wait wait = {.seen.all = shared_load(&self->all), .began_tsc = began_tsc};

    own->backoff = own->backoff * 3 / 4;
    for (;;) {
        union elastic before = wait.seen;

        if (!is_open(cpu, before))
            wait.seen = watch(self, cpu, &wait);

        bool stood_still = wait.seen.all == before.all;
        bool heir_stays_away = stood_still && !wait.seen.hold;

        if (is_open(cpu, wait.seen) || heir_stays_away) {
            if (take(self, cpu, wait.seen))
                break;
            wait.seen.all = shared_load(&self->all);
            stood_still = false;
        }
        turn_update(cpu, cpu_clock());
        if (!wait.began_tsc)
            wait.began_tsc = own->clock_tsc;
        if (stood_still)
            yield_if_stalled(cpu, &wait);
        if (nobody_waits_for(cpu, &wait))
            turn_finish_if_due(cpu);
        if (!stood_still)
            lose_race(self, cpu, &wait);
    }
    if (!is_open(cpu, wait.seen))
        lock_event(cpu, ELASTIC_SKIPS);
}

static __attribute__((noinline)) void check_turn_and_lock(union elastic *self, struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t began_tsc = cpu_clock();

    turn_update(cpu, began_tsc);
    turn_finish_if_due(cpu);
    if (!take(self, cpu, (union elastic){0}))
        lock_contended(self, cpu, began_tsc);
    turn_start_stride(cpu);
    if (own->checks++ % CHECKS_PER_TIMED_HOLD == 0)
        own->hold_tsc = cpu_clock();
}

static void elastic_lock(void *lock, struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (!own->held++ && --own->countdown < 0)
        check_turn_and_lock(lock, cpu);
    else if (!take(lock, cpu, (union elastic){0}))
        lock_contended(lock, cpu, 0);
}

static __attribute__((noinline)) void time_hold(struct vcpu_state *own)
{
    own->usual_hold = averaged(own->usual_hold, cpu_clock() - own->hold_tsc);
    own->hold_tsc = 0;
}

static void elastic_unlock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;
    struct vcpu_state *own = own_state(cpu);

    shared_store(&self->hold, 0);
    if (!--own->held && own->hold_tsc)
        time_hold(own);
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
    own_state(cpu)->held++;
    return true;
}

static const struct lock_type elastic = {
    .name = "elastic",
    .summary = "keeps its holders from being preempted, and serves the overdue first",
    .bytes = sizeof(union elastic),
    .tunables =
        {
            [ELASTIC_QUANTUM] = {"quantum", TUNE_TIME, "1400us",
                                 "the longest on the pCPU before it yields; 0 never rotates"},
            [ELASTIC_PATIENCE] = {"patience", TUNE_SPINS, "2us",
                                  "before passing the heir at a free lock"},
            [ELASTIC_HOLDER_SPIN] = {"holder-spin", TUNE_SPINS, "20us",
                                     "before yielding to the holder"},
            [ELASTIC_STEP_ASIDE] = {"step-aside", TUNE_SWITCH, "on",
                                    "take no lock as a time slice ends"},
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
