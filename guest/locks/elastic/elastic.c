/*
 * spinvisor's own lock, which aims at both high throughput and short waits under overcommit.
 * docs/elastic.md has a worked example, and state.h defines the terms.
 *
 * Any running vCPU may take the lock, so a preempted waiter delays nobody. run_period.h keeps
 * holders from being preempted. A waiter that loses a race for the lock backs off.
 *
 * A waiter that has waited too long is *overdue*. The overdue waiter that has waited longest is the
 * *heir*, and the lock is reserved for the heir. Other waiters pass the heir only if the lock stays
 * free and the heir does not take it.
 *
 * Invariant: mutual exclusion depends only on `hold`.
 */
#include "guest/locks/elastic/run_period.h"

union elastic {
    uint64_t all;
    struct {
        /*
         * `hold` is 0 while the lock is free. Otherwise its low half is the holder's name, and its
         * high half is a stamp that tells one hold from the next.
         */
        uint32_t hold;
        uint32_t heir; /* the heir's name, or 0 */
    };
};

enum { SHORTEST_BACKOFF_CYCLES = 64, LONGEST_BACKOFF_US = 250, OVERDUE_BACKOFF_US = 4 };

/*
 * A waiter spins in bursts of PAUSEs, with a break after each burst. With the default settings, a
 * burst is under half of KVM's ple_window, and a break is twice its ple_gap.
 */
enum { BURSTS = 32, BREAK_CYCLES = 256 };

enum { CHECKS_PER_TIMED_HOLD = 5 };

struct wait {
    union elastic seen;
    uint64_t began_tsc;           /* when the wait began; 0 until the waiter has read the clock */
    uint64_t unchanged_since_tsc; /* when the waiter first saw this hold persist, or 0 */
    /*
     * Set if the last yield did not give the pCPU away. watch then ignores the preempted flag and
     * spins its full count, so that the waiter does not yield again at once.
     */
    bool yield_kept_pcpu;
};

static uint16_t holder_in(union elastic seen)
{
    return (uint16_t)seen.hold;
}

static bool take(union elastic *self, struct cpu *cpu, union elastic seen)
{
    return shared_cas(&self->all, seen.all, ++own_state(cpu)->stamp << 16 | (cpu->id + 1));
}

static bool is_available(const struct cpu *cpu, union elastic seen)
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
 * Spins until the lock word changes, the spin count runs out, or the holder is flagged as
 * preempted. Returns the latest value of the word.
 *
 * The breaks between the bursts of PAUSEs prevent a pause-loop exit (PLE). After such an exit, KVM
 * would boost an arbitrary vCPU, and so could preempt other holders.
 */
static union elastic watch(const union elastic *self, struct cpu *cpu, const struct wait *wait)
{
    union elastic seen = wait->seen;
    bool checks_preempted_flag = seen.hold && !wait->yield_kept_pcpu;
    uint64_t left = cpu->tune[seen.hold ? ELASTIC_HOLDER_SPIN : ELASTIC_PATIENCE];
    uint64_t burst = cpu->tune[ELASTIC_HOLDER_SPIN] / BURSTS + 1;

    for (; left > burst && cpu->yields_are_directed; left -= burst) {
        union elastic now = spin(self, seen, burst);

        if (now.all != seen.all ||
            (checks_preempted_flag && cpu_is_preempted(cpu, holder_in(seen) - 1U)))
            return now;
        cpu_delay(BREAK_CYCLES);
    }
    return spin(self, seen, left);
}

/*
 * The preempted flag is not enough: some hosts lack it, and KVM does not set it for a holder that
 * has itself yielded. So a waiter also judges by how long the hold has lasted.
 *
 * Most holds that last far too long have only been delayed by an interrupt, so a waiter allows
 * PERIOD_AWAY_US for one. Where yields are not directed, waiters skip that allowance once one of
 * them has recorded this hold in stalled_hold.
 */
static bool holder_seems_preempted(struct cpu *cpu, const struct wait *wait)
{
    const struct vcpu_state *own = own_state(cpu);
    uint16_t holder = holder_in(wait->seen);
    bool is_known_stalled = !cpu->yields_are_directed &&
                            hint_load(&state_of(cpu, holder)->stalled_hold) == wait->seen.hold;
    uint64_t watched =
        own->clock_tsc - wait->unchanged_since_tsc + cycles_in(cpu, PERIOD_STRIDE_US);

    if (cpu_is_preempted(cpu, holder - 1U))
        return true;
    return watched > 2 * own->usual_hold + (is_known_stalled ? 0 : cycles_in(cpu, PERIOD_AWAY_US));
}

/*
 * Yields to a holder that seems preempted. This is the only yield that a vCPU may make while it
 * holds other locks, because spinning on would end in its preemption anyway.
 */
static void yield_if_stalled(struct cpu *cpu, struct wait *wait)
{
    if (!wait->unchanged_since_tsc)
        wait->unchanged_since_tsc = own_state(cpu)->clock_tsc;
    if (!holder_seems_preempted(cpu, wait))
        return;
    hint_store(&state_of(cpu, holder_in(wait->seen))->stalled_hold, wait->seen.hold);
    wait->unchanged_since_tsc = 0;
    lock_event(cpu, ELASTIC_STALL_YIELDS);
    wait->yield_kept_pcpu = !period_yield(cpu, holder_in(wait->seen));
}

/*
 * A waiter is overdue after a time limit. It is also overdue if it lost its pCPU during this wait,
 * so that it need not wait for yet another run period.
 */
static bool is_overdue(struct cpu *cpu, const struct wait *wait)
{
    const struct vcpu_state *own = own_state(cpu);
    uint64_t limit = cpu->tune[ELASTIC_OVERDUE] * cpu->count;

    if (!limit)
        return false;
    return own->clock_tsc - wait->began_tsc >= limit ||
           wait->began_tsc < own->period_begin.from_tsc;
}

static void become_heir_if_oldest(union elastic *self, struct cpu *cpu, struct wait *wait)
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

/*
 * Returns whether this waiter can pause without delaying others: it holds no other lock, and is not
 * this lock's heir.
 */
static bool blocks_nobody(struct cpu *cpu, const struct wait *wait)
{
    return own_state(cpu)->held_or_awaited == 1 && wait->seen.heir != cpu->id + 1;
}

/*
 * Delays for a random time. The limit grows with the number of vCPUs (see after_lost_race), so that
 * the waiters' polls seldom take the lock's cache line from the holder.
 */
static void back_off(struct cpu *cpu, uint64_t most_us)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t draw = (++own->stamp * MAX_VCPUS + cpu->id) * 2654435761U >> 16;
    uint64_t most = cycles_in(cpu, most_us);

    if (own->backoff <= SHORTEST_BACKOFF_CYCLES)
        return;
    cpu_delay(clamp_u64(own->backoff, 0, most) * draw >> 16);
    if (own->due_tsc != UINT64_MAX) {
        period_update(cpu, cpu_clock());
        period_finish_if_due(cpu);
    }
}

static void after_lost_race(union elastic *self, struct cpu *cpu, struct wait *wait)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t most =
        clamp_u64(cpu->tune[ELASTIC_BACKOFF] * cpu->count, 0, cycles_in(cpu, LONGEST_BACKOFF_US));
    bool overdue = is_overdue(cpu, wait);

    own->backoff = clamp_u64(2 * own->backoff + SHORTEST_BACKOFF_CYCLES, 0, most);
    wait->unchanged_since_tsc = 0;
    if (overdue)
        become_heir_if_oldest(self, cpu, wait);
    if (blocks_nobody(cpu, wait))
        back_off(cpu, overdue ? OVERDUE_BACKOFF_US : LONGEST_BACKOFF_US);
}

static void lock_contended(union elastic *self, struct cpu *cpu, uint64_t began_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    struct wait wait = {.seen.all = shared_load(&self->all), .began_tsc = began_tsc};

    own->backoff = own->backoff * 3 / 4;
    for (;;) {
        union elastic before = wait.seen;

        if (!is_available(cpu, before))
            wait.seen = watch(self, cpu, &wait);

        bool is_unchanged = wait.seen.all == before.all;
        bool heir_is_absent = is_unchanged && !wait.seen.hold;

        if (is_available(cpu, wait.seen) || heir_is_absent) {
            if (take(self, cpu, wait.seen))
                break;
            wait.seen.all = shared_load(&self->all);
            is_unchanged = false;
        }
        period_update(cpu, cpu_clock());
        if (!wait.began_tsc)
            wait.began_tsc = own->clock_tsc;
        if (is_unchanged)
            yield_if_stalled(cpu, &wait);
        if (blocks_nobody(cpu, &wait))
            period_finish_if_due(cpu);
        if (!is_unchanged)
            after_lost_race(self, cpu, &wait);
    }
    if (!is_available(cpu, wait.seen))
        lock_event(cpu, ELASTIC_SKIPS);
}

static __attribute__((noinline)) void check_period_and_lock(union elastic *self, struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t began_tsc = cpu_clock();

    period_update(cpu, began_tsc);
    period_finish_if_due(cpu);
    if (!take(self, cpu, (union elastic){0}))
        lock_contended(self, cpu, began_tsc);
    period_start_stride(cpu);
    if (own->clock_checks++ % CHECKS_PER_TIMED_HOLD == 0)
        own->hold_tsc = cpu_clock();
}

static void elastic_lock(void *lock, struct cpu *cpu)
{
    struct vcpu_state *own = own_state(cpu);

    if (!own->held_or_awaited++ && --own->countdown < 0)
        check_period_and_lock(lock, cpu);
    else if (!take(lock, cpu, (union elastic){0}))
        lock_contended(lock, cpu, 0);
}

static __attribute__((noinline)) void time_hold(struct vcpu_state *own)
{
    own->usual_hold = moving_average(own->usual_hold, cpu_clock() - own->hold_tsc);
    own->hold_tsc = 0;
}

static void elastic_unlock(void *lock, struct cpu *cpu)
{
    union elastic *self = lock;
    struct vcpu_state *own = own_state(cpu);

    shared_store(&self->hold, 0);
    if (!--own->held_or_awaited && own->hold_tsc)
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
    own_state(cpu)->held_or_awaited++;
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
