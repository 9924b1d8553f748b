/*
 * Lets an unlocker find which halted vCPU to kick. Before a waiter halts, it publishes a *notice*:
 * the lock and the ticket that it waits for, like Linux's kvm_lock_waiting. The unlocker scans the
 * notices of all vCPUs.
 */
#pragma once

#include "guest/lock.h"

/*
 * Packs the lock's address and the ticket into one word. Two separate loads could see two different
 * waits, and the kick would then go to the wrong vCPU. The address is only compared and never
 * dereferenced, because the lock may have been freed by the time an unlocker reads it.
 */
static inline uint64_t sleeper_notice(const void *lock, uint16_t ticket)
{
    return (uint64_t)(uintptr_t)lock << 16 | ticket;
}

/* Returns the one word that holds vCPU `id`'s notice. The word is 0 when there is no notice. */
static inline uint64_t *sleeper_board(const struct cpu *cpu, uint32_t id)
{
    return cpu_state(cpu, id);
}

/*
 * Publishes this vCPU's notice, and masks ticks until sleeper_withdraw. A tick handler that waited
 * for its own lock just before the halt could overwrite the notice and consume the kick. A tick
 * during the halt can do so too, but it also ends the halt, so the waiter checks the lock again.
 */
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
