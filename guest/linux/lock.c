/*
 * Wraps a Linux tree's qspinlock.c as one spinvisor lock type. The headers beside this file stand
 * in for the rest of the kernel. The script "prepare" writes the compiler's flags. They give the
 * tree, the lock's name and its events, and CONFIG_PARAVIRT_SPINLOCKS for the paravirtual lock.
 */
#include "guest/linux/absent.h"
#include "guest/linux/atomics.h"
#include "guest/linux/basics.h"
#include "guest/linux/per_cpu.h"
#include "guest/linux/scheduler.h"

#ifdef CONFIG_PARAVIRT_SPINLOCKS
#include "guest/linux/paravirt.h"
#endif

#ifdef GLUE
#include GLUE
#endif

#include "guest/linux/boot.h"

#ifdef CONFIG_PARAVIRT_SPINLOCKS
#define USUAL_SLOW_PATH __pv_queued_spin_lock_slowpath
#include <asm/qspinlock.h>
#else
/* As in a kernel that can choose its slow path, the fast path calls the one that is installed. */
#define USUAL_SLOW_PATH native_queued_spin_lock_slowpath
slow_path USUAL_SLOW_PATH;

static inline void queued_spin_lock_slowpath(struct qspinlock *self, u32 seen)
{
    INSTALLED(USUAL_SLOW_PATH)(self, seen);
}

#include <asm/qspinlock.h>
#define queued_spin_lock_slowpath USUAL_SLOW_PATH
#endif

#ifndef vcpu_is_preempted
#define vcpu_is_preempted pv_vcpu_is_preempted
#endif

/*
 * These four wrappers must come before qspinlock.c, which redefines some of the names that they
 * use.
 */

static void take(void *lock, struct cpu *cpu)
{
    (void)cpu;
    arch_spin_lock(lock);
}

static void release(void *lock, struct cpu *cpu)
{
    (void)cpu;
    arch_spin_unlock(lock);
}

static bool try_to_take(void *lock, struct cpu *cpu)
{
    (void)cpu;
    return arch_spin_trylock(lock);
}

static bool is_taken(void *lock)
{
    return arch_spin_is_locked(lock);
}

#include <kernel/locking/qspinlock.c> /* NOLINT(bugprone-suspicious-include) */

#undef queued_spin_lock_slowpath

unsigned long lockevents[lockevent_num];

#ifdef CONFIG_PARAVIRT_SPINLOCKS
bool virt_spin_lock_key; /* off, as in any guest that has paravirtual locks */

/*
 * Linux counts a steal even when no waiter is queued. So a steal is reported as passing a waiter
 * only if the lock has a tail.
 */
static void pv_queued_spin_lock_slowpath(struct qspinlock *lock, u32 value)
{
    INSTALLED(USUAL_SLOW_PATH)(lock, value);
#ifdef HAS_pv_lock_stealing
    static DEFINE_PER_CPU(uint64_t, steals_seen);
    struct cpu *cpu = cpu_current();

    if (this_cpu_read(steals_seen) != cpu->events[LOCKEVENT_pv_lock_stealing]) {
        this_cpu_write(steals_seen, cpu->events[LOCKEVENT_pv_lock_stealing]);
        if ((u32)atomic_read(&lock->val) & _Q_TAIL_MASK)
            lock_passed(cpu);
    }
#endif
}
#endif

static void call_glue(void)
{
#ifdef AT_BOOT
    int id;

    pv_ops.lock.queued_spin_lock_slowpath = USUAL_SLOW_PATH;
    AT_BOOT();
    for_each_possible_cpu(id) per_cpu(own_pv_ops, id) = pv_ops;
#endif
}

static void init_cpu(struct cpu *cpu)
{
    (void)cpu;
    if (begin_boot()) {
        call_glue();
        end_boot();
    }
#ifdef CONFIG_PARAVIRT_SPINLOCKS
    __pv_init_lock_hash();
#endif
}

#ifndef PV_PREV_CHECK_MASK
#define PV_PREV_CHECK_MASK 0xff
#endif

#if defined(CONFIG_PARAVIRT_SPINLOCKS) && defined(HAS_pv_lock_stealing)
#define QUEUE QUEUE_LINKED
#else
#define QUEUE QUEUE_UNCOUNTED
#endif

#define NAME_EVENT(name) [LOCKEVENT_##name] = #name,

/* The lock does not claim to be FIFO, because a patch may give up FIFO order on purpose. */
static const struct lock_type linux_lock = {
    .name = LOCK_NAME,
    .summary = LOCK_SUMMARY,
    .bytes = sizeof(arch_spinlock_t),
    .queue = QUEUE,
    .uses_spin = IS_ENABLED(CONFIG_PARAVIRT_SPINLOCKS),
    .events = {EACH_EVENT(NAME_EVENT)},
    .spin_period = PV_PREV_CHECK_MASK + 1,
    .source_version = SOURCE_VERSION,
    .source_hash = SOURCE_HASH,
    .lock = take,
    .unlock = release,
    .trylock = try_to_take,
    .is_locked = is_taken,
    .init_cpu = init_cpu,
};
LOCK_REGISTER(linux_lock);

_Static_assert(sizeof(arch_spinlock_t) <= LOCK_BYTES, "the lock has outgrown LOCK_BYTES");
