/* Stands in for the header by which x86 picks its lock from Linux 7. The tree's own is assembler.
 */
#pragma once

#include "guest/linux/paravirt.h"

#define queued_spin_unlock pv_queued_spin_unlock
#define vcpu_is_preempted pv_vcpu_is_preempted

/* No macro, because qspinlock.c defines one of this name. */
static inline void queued_spin_lock_slowpath(struct qspinlock *self, u32 seen)
{
    pv_queued_spin_lock_slowpath(self, seen);
}
