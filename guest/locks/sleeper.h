/* Each vCPU's notice of what it is halted for. An unlocker reads them to find whom to kick. */
#pragma once

#include "guest/lock.h"

/*
 * Lock and ticket share one word. Read one after the other, they could come from two different
 * waits, and the kick would go to the wrong vCPU. The address is only ever compared, because the
 * lock may be freed by the time a kicker looks.
 */
static inline uint64_t sleeper_notice(const void *lock, uint16_t ticket)
{
    return (uint64_t)(uintptr_t)lock << 16 | ticket;
}

static inline uint64_t *sleeper_board(const struct cpu *cpu, uint32_t id)
{
    return cpu_state(cpu, id);
}

/* Masks ticks, since a handler that waited would overwrite the notice and use up the kick. */
static inline void sleeper_publish(struct cpu *cpu, const void *lock, uint16_t ticket)
{
    cpu_mask_ticks(cpu);
    shared_store(sleeper_board(cpu, cpu->id), sleeper_notice(lock, ticket));
}

static inline void sleeper_withdraw(struct cpu *cpu)
{
    shared_store(sleeper_board(cpu, cpu->id), 0);
    cpu_unmask_ticks(cpu);
}

static inline void sleeper_kick_ticket(struct cpu *cpu, const void *lock, uint16_t ticket)
{
    for (uint32_t id = 0; id < cpu->count; id++) {
        if (shared_load(sleeper_board(cpu, id)) == sleeper_notice(lock, ticket)) {
            cpu_kick(cpu, id);
            return;
        }
    }
}

static inline void sleeper_kick_all(struct cpu *cpu, const void *lock)
{
    for (uint32_t id = 0; id < cpu->count; id++)
        if ((shared_load(sleeper_board(cpu, id)) | UINT16_MAX) == sleeper_notice(lock, UINT16_MAX))
            cpu_kick(cpu, id);
}
