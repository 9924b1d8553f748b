/*
 * Where the host's slice is long, a vCPU ends its turn early with a yield, so that those which
 * share its pCPU wait less. KVM's yield needs a target, and one on another pCPU would preempt
 * whatever runs there. So a vCPU learns its *mates*, which share its pCPU, from who runs next.
 */
#pragma once

#include "guest/locks/elastic/state.h"

enum { ROTATION_LONGEST_HANDOFF_US = 200 };
enum { ROTATION_HANDOFFS_PER_TURN = 50 }; /* so that they take at most 2% of the time */

/* A yield to other work can give CPU time away. The VM rests if over 1 in 5 of them end so. */
enum { ROTATION_LOSS = 4, ROTATION_SPARE_LOSSES = 4, ROTATION_REST_US = 3000000 };

enum { ROTATION_LEAST_VOTES = 6, ROTATION_MOST_VOTES = 16 };

/* On whether the host lets turns run long. One that lasts until its rotation counts as long. */
static inline void rotation_vote(struct cpu *cpu, bool turn_was_long)
{
    struct vm_state *vm = cpu->table;
    uint64_t votes = hint_load(&vm->long_turns);

    if (turn_was_long && votes < ROTATION_MOST_VOTES)
        hint_store(&vm->long_turns, votes + 2);
    else if (!turn_was_long && votes)
        hint_store(&vm->long_turns, votes - 1);
}

/* How long a turn that begins now should be, or 0 to leave that to the host. */
static inline uint64_t rotation_quantum(struct cpu *cpu, uint64_t now_tsc)
{
    const struct vm_state *vm = cpu->table;
    uint64_t most = cpu->tune[ELASTIC_QUANTUM];

    if (hint_load(&vm->long_turns) < ROTATION_LEAST_VOTES || now_tsc < hint_load(&vm->rest_tsc))
        return 0;
    return clamped(ROTATION_HANDOFFS_PER_TURN * hint_load(&vm->handoff), most / 3, most);
}

/* Its place in the list, or NULL. */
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

/* A vCPU presumes at first that this one is its mate, as it is if the VM has one pCPU. */
static inline uint64_t mates_guess(const struct cpu *cpu)
{
    return (cpu->id + 1) % cpu->count + 1;
}

/* The one that has waited longest. If it knows none, some other vCPU must do. */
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

/* Without a target, only the time tells who follows whom. So two yields must not overlap. */
static inline bool rotation_must_wait(struct cpu *cpu, uint64_t now_tsc)
{
    const struct vm_state *vm = cpu->table;
    uint64_t yielder = cpu->yields_are_directed ? 0 : hint_load(&vm->yielder);

    return yielder && now_tsc < hint_load(&state_of(cpu, yielder)->yield_tsc) +
                                    cycles_in(cpu, ROTATION_LONGEST_HANDOFF_US);
}

/* Before the yield. Gives the name of its target. */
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
        hint_store(&state_of(cpu, target)->caller, cpu->id + 1);
    return target;
}

/* Whether that vCPU rotated just before this turn began. */
static inline bool rotation_came_before(struct cpu *cpu, uint64_t name, struct range begin)
{
    uint64_t yield_tsc =
        name && name != cpu->id + 1 ? hint_load(&state_of(cpu, name)->yield_tsc) : 0;

    return begin.to_tsc >= yield_tsc &&
           begin.from_tsc < yield_tsc + cycles_in(cpu, ROTATION_LONGEST_HANDOFF_US);
}

/* At the start of each turn. A yield's target may be on any pCPU, so it learns no mate. */
static inline void rotation_follow(struct cpu *cpu, struct range begin)
{
    struct vcpu_state *own = own_state(cpu);
    struct vm_state *vm = cpu->table;
    uint64_t yielder = hint_load(&own->caller);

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
        hint_store(&vm->handoff, averaged(hint_load(&vm->handoff), handoff));
}

/* A larger VM is allowed more losses, since its vCPUs mistake each other more often. */
static inline void rotation_score(struct cpu *cpu, bool is_loss, uint64_t now_tsc)
{
    struct vm_state *vm = cpu->table;
    uint64_t losses = hint_load(&vm->losses);

    if (!is_loss) {
        hint_store(&vm->losses, losses ? losses - 1 : 0);
    } else if (losses < ROTATION_LOSS * ROTATION_SPARE_LOSSES + cpu->count) {
        hint_store(&vm->losses, losses + ROTATION_LOSS);
    } else {
        hint_store(&vm->losses, 0);
        hint_store(&vm->rest_tsc, now_tsc + cycles_in(cpu, ROTATION_REST_US));
    }
}

/*
 * After the yield. KVM ignores it if the target is running, and a mate cannot be. If two vCPUs
 * began to run, then too the target was on another pCPU.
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
