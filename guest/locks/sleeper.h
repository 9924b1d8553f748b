/* Each vCPU's notice of what it is halted for. An unlocker reads them to find whom to kick. */
#pragma once

#include "guest/lock.h"

struct sleeper {
    uintptr_t lock; /* only ever compared: the lock may be freed by the time a kicker looks */
    uint16_t ticket;
};

/* Masks ticks, since a handler that waited would overwrite the notice and use up the kick. */
static inline void sleeper_publish(struct cpu *cpu, const void *lock, uint16_t ticket)
{
    struct sleeper *self = cpu_state(cpu, cpu->id);

    cpu_mask_ticks(cpu);
    /* A tick may have interrupted another wait. Its lock must not be seen with this ticket. */
    shared_store(&self->lock, 0);
    shared_store(&self->ticket, ticket);
    shared_store(&self->lock, (uintptr_t)lock);
}

static inline void sleeper_withdraw(struct cpu *cpu)
{
    struct sleeper *self = cpu_state(cpu, cpu->id);

    shared_store(&self->lock, 0);
    cpu_unmask_ticks(cpu);
}

static inline void sleeper_kick_ticket(struct cpu *cpu, const void *lock, uint16_t ticket)
{
    for (uint32_t id = 0; id < cpu->count; id++) {
        const struct sleeper *other = cpu_state(cpu, id);

        if (shared_load(&other->lock) == (uintptr_t)lock && shared_load(&other->ticket) == ticket) {
            cpu_kick(cpu, id);
            return;
        }
    }
}
