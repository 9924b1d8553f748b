/*
 * Decides when a vCPU rotates, and to which vCPU it yields.
 *
 * Where the host's slice is long, a vCPU ends its run period early with a yield. Its mates, the
 * vCPUs that share its pCPU, then wait less. KVM's yield needs a target, and a target on another
 * pCPU would preempt whatever runs there. So each vCPU learns who its mates are, by seeing which
 * vCPU runs after it yields.
 */
#pragma once

#include "guest/locks/elastic/state.h"

/* A *handoff* is the time from one vCPU's yield until the next vCPU runs. */
enum { ROTATION_LONGEST_HANDOFF_US = 200 };
/*
 * A run period should last as long as this many handoffs, so that handoffs take at most 2% of the
 * time.
 */
enum { ROTATION_HANDOFFS_PER_PERIOD = 50 };

/*
 * A yield is a *loss* if the pCPU goes to other work, because that can give the VM's CPU time away.
 * The VM suspends rotation if over 1 in 5 of its yields are losses: a loss adds 4 points to a
 * score, and any other rotation that gives up the pCPU takes 1 off.
 */
enum { ROTATION_POINTS_PER_LOSS = 4, ROTATION_ALLOWED_LOSSES = 4, ROTATION_SUSPEND_US = 3000000 };

enum { ROTATION_LEAST_VOTES = 6, ROTATION_MOST_VOTES = 16 };

/*
 * Votes on whether the host allows long run periods. A period that lasts until its rotation counts
 * as long.
 */
static inline void rotation_vote(struct cpu *cpu, bool period_was_long)
{
    struct vm_state *vm = cpu->table;
    uint64_t votes = hint_load(&vm->long_period_votes);

    if (period_was_long && votes < ROTATION_MOST_VOTES)
        hint_store(&vm->long_period_votes, votes + 2);
    else if (!period_was_long && votes)
        hint_store(&vm->long_period_votes, votes - 1);
}

/* Returns how long a run period that begins now should last, or 0 to leave that to the host. */
static inline uint64_t rotation_quantum(struct cpu *cpu, uint64_t now_tsc)
{
    const struct vm_state *vm = cpu->table;
    uint64_t most = cpu->tune[ELASTIC_QUANTUM];

    if (hint_load(&vm->long_period_votes) < ROTATION_LEAST_VOTES ||
        now_tsc < hint_load(&vm->suspended_until_tsc))
        return 0;
    return clamp_u64(ROTATION_HANDOFFS_PER_PERIOD * hint_load(&vm->handoff), most / 3, most);
}

/* Returns the entry for `name` in the list of mates, or NULL. The name 0 finds a free entry. */
static inline uint16_t *mates_find(struct vcpu_state *own, uint64_t name)
{
    for (unsigned i = 0; i < MOST_MATES; i++)
        if (own->mates[i] == name)
            return &own->mates[i];
    return NULL;
}

static inline void mates_add(struct vcpu_state *own, uint64_t name)
{
    uint16_t *place = mates_find(own, 0);

    if (!mates_find(own, name))
        *(place ? place : &own->mates[own->mates_replaced++ % MOST_MATES]) = (uint16_t)name;
}

/*
 * Returns the name of the vCPU with the next id. A vCPU assumes at first that this is a mate, which
 * is true if the VM has one pCPU.
 */
static inline uint64_t mates_guess(const struct cpu *cpu)
{
    return (cpu->id + 1) % cpu->count + 1;
}

/* Returns the mate that has waited longest for the pCPU, or mates_guess if no mate is known. */
static inline uint64_t mates_next(struct cpu *cpu)
{
    const uint16_t *mates = own_state(cpu)->mates;
    uint64_t next = mates_guess(cpu);
    uint64_t earliest_tsc = UINT64_MAX;

    for (unsigned i = 0; i < MOST_MATES; i++) {
        uint64_t ran_tsc = mates[i] ? hint_load(&state_of(cpu, mates[i])->ran_tsc) : UINT64_MAX;

        if (ran_tsc < earliest_tsc) {
            earliest_tsc = ran_tsc;
            next = mates[i];
        }
    }
    return next;
}

/*
 * Returns whether another vCPU's rotation may still be under way. Where yields are not directed,
 * only the timing shows which vCPU ran after which. So two rotations must not overlap there.
 */
static inline bool rotation_must_wait(struct cpu *cpu, uint64_t now_tsc)
{
    const struct vm_state *vm = cpu->table;
    uint64_t yielder = cpu->yields_are_directed ? 0 : hint_load(&vm->yielder);

    return yielder && now_tsc < hint_load(&state_of(cpu, yielder)->yield_tsc) +
                                    cycles_in(cpu, ROTATION_LONGEST_HANDOFF_US);
}

/* Publishes that this vCPU is about to rotate. Returns the name of the vCPU to yield to. */
static inline uint64_t rotation_begin(struct cpu *cpu, uint64_t now_tsc)
{
    struct vcpu_state *own = own_state(cpu);
    struct vm_state *vm = cpu->table;
    uint64_t target = mates_next(cpu);

    hint_store(&own->yield_tsc, now_tsc);
    hint_store(&own->target_ran, false);
    hint_store(&own->successor, 0);
    hint_store(&vm->yielder, cpu->id + 1);
    if (cpu->yields_are_directed)
        hint_store(&state_of(cpu, target)->yielded_to_by, cpu->id + 1);
    return target;
}

/* Returns whether the vCPU `name` rotated just before our run period began at `begin`. */
static inline bool rotation_came_before(struct cpu *cpu, uint64_t name, struct tsc_range begin)
{
    uint64_t yield_tsc =
        name && name != cpu->id + 1 ? hint_load(&state_of(cpu, name)->yield_tsc) : 0;

    return begin.to_tsc >= yield_tsc &&
           begin.from_tsc < yield_tsc + cycles_in(cpu, ROTATION_LONGEST_HANDOFF_US);
}

/*
 * Runs at the start of each run period. If another vCPU has just rotated, tells that vCPU who ran
 * next. A vCPU that starts to run just then has probably taken over the yielder's pCPU, so it
 * records the yielder as a mate. The target of a directed yield does not, because it may have
 * started on any pCPU.
 */
static inline void rotation_follow(struct cpu *cpu, struct tsc_range begin)
{
    struct vcpu_state *own = own_state(cpu);
    struct vm_state *vm = cpu->table;
    uint64_t yielder = hint_load(&own->yielded_to_by);

    hint_store(&own->ran_tsc, begin.to_tsc);
    if (rotation_came_before(cpu, yielder, begin)) {
        hint_store(&state_of(cpu, yielder)->target_ran, true);
    } else {
        yielder = hint_load(&vm->yielder);
        if (!rotation_came_before(cpu, yielder, begin))
            return;
        hint_store(&vm->yielder, 0);
        hint_store(&state_of(cpu, yielder)->successor, cpu->id + 1);
        mates_add(own, yielder);
    }

    uint64_t handoff = begin.to_tsc - hint_load(&state_of(cpu, yielder)->yield_tsc);

    if (begin.from_tsc == begin.to_tsc)
        hint_store(&vm->handoff, moving_average(hint_load(&vm->handoff), handoff));
}

/*
 * Scores one rotation, and suspends rotation after too many losses. A larger VM is allowed more
 * losses, because its vCPUs more often mistake which of them ran after which.
 */
static inline void rotation_score(struct cpu *cpu, bool is_loss, uint64_t now_tsc)
{
    struct vm_state *vm = cpu->table;
    uint64_t losses = hint_load(&vm->losses);

    if (!is_loss) {
        hint_store(&vm->losses, losses ? losses - 1 : 0);
    } else if (losses < ROTATION_POINTS_PER_LOSS * ROTATION_ALLOWED_LOSSES + cpu->count) {
        hint_store(&vm->losses, losses + ROTATION_POINTS_PER_LOSS);
    } else {
        hint_store(&vm->losses, 0);
        hint_store(&vm->suspended_until_tsc, now_tsc + cycles_in(cpu, ROTATION_SUSPEND_US));
    }
}

/*
 * Updates the list of mates after a rotation. `was_away` says whether this vCPU lost its pCPU for
 * at least PERIOD_AWAY_US.
 *
 * Two outcomes show that the target is on another pCPU, and so is not a mate. The first is that KVM
 * ignored the yield: KVM does so if the target is running, which a mate cannot be. The second is
 * that both the target and another vCPU began to run.
 */
static inline void rotation_end(struct cpu *cpu, uint64_t target, bool was_away)
{
    struct vcpu_state *own = own_state(cpu);
    uint64_t successor = hint_load(&own->successor);
    uint16_t *mate = mates_find(own, target);
    bool mate_ran = mate && hint_load(&own->target_ran);

    if (mate && (!was_away || (mate_ran && successor)))
        *mate = 0;
    if (!was_away)
        return;
    if (successor)
        mates_add(own, successor);
    rotation_score(cpu, !successor && !mate_ran, own->clock_tsc);
}
