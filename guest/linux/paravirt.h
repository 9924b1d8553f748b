/* Stands in for what a KVM guest gives the paravirtual lock: halts, kicks and a hash table. */
#pragma once

#include "guest/linux/basics.h"
#include "guest/linux/per_cpu.h"
#include "guest/linux/scheduler.h"

/*
 * Returns --spin as an int, which is what Linux counts spins in. The result is at least 1, because
 * the queue's head tries the lock only inside its spin loop.
 */
static inline int spin_count_as_int(void)
{
    uint64_t spins = cpu_current()->spin_count;

    if (spins > INT32_MAX)
        return INT32_MAX;
    return spins ? (int)spins : 1;
}
#define SPIN_THRESHOLD spin_count_as_int()

/* Ticks are masked, because a tick between the check and the halt could consume the kick. */
static inline void pv_wait(const u8 *byte, u8 value)
{
    struct cpu *cpu = cpu_current();

    cpu_mask_ticks(cpu);
    if (shared_load(byte) == value)
        cpu_halt(cpu);
    cpu_unmask_ticks(cpu);
}

static inline void pv_kick(int id)
{
    cpu_kick(cpu_current(), (uint32_t)id);
}

/* x86's headers call these two functions through call sites that Linux would patch at boot. */
struct qspinlock;
void __pv_queued_spin_lock_slowpath(struct qspinlock *lock, u32 value);
void __pv_queued_spin_unlock(struct qspinlock *lock);
static void pv_queued_spin_lock_slowpath(struct qspinlock *lock, u32 value);
#define pv_queued_spin_unlock __pv_queued_spin_unlock

/*
 * The hash table of halted queue heads is cpu->table. Linux keeps the table's address and size in
 * two globals, which the VMs of --native or of the model would share. So the two macros below
 * rewrite those globals. Each definition becomes a declaration of a function, and each use becomes
 * a call that finds this vCPU's copy.
 */
static DEFINE_PER_CPU(struct pv_hash_entry *, vm_hash_table);
static DEFINE_PER_CPU(unsigned int, vm_hash_bits);

static inline struct pv_hash_entry **own_hash_table(void)
{
    return this_cpu_ptr(&vm_hash_table);
}

static inline unsigned int *own_hash_bits(void)
{
    return this_cpu_ptr(&vm_hash_bits);
}

#define pv_lock_hash (*own_hash_table())
#define pv_lock_hash_bits (*own_hash_bits())

/*
 * Gives Linux cpu->table as its hash table. Linux asks for at least a page. A small VM's table is
 * smaller than that, but still has over 4 entries for each vCPU.
 */
static inline void *take_table(size_t entry_bytes, size_t entries, unsigned int *bits)
{
    const struct cpu *cpu = cpu_current();
    size_t room = (size_t)cpu->count * LOCK_TABLE_BYTES / entry_bytes;

    *bits = (unsigned int)ilog2(min(entries, room));
    return cpu->table;
}
#define alloc_large_system_hash(name, entry_bytes, entries, scale, flags, bits, ...) \
    take_table(entry_bytes, entries, bits)

/* Hashes the pointer's distance from the table, which is the same wherever the memory is mapped. */
static inline u32 hash_ptr(const void *pointer, unsigned int bits)
{
    uint64_t distance = (uintptr_t)pointer - (uintptr_t)cpu_current()->table;

    return (u32)(distance * UINT64_C(0x9e3779b97f4a7c15) >> (64 - bits));
}
