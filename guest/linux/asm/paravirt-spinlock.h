/*
 * Stands in for the header that selects x86's lock functions in Linux 7 and later. The tree's own
 * header cannot be used, because it is written in assembler.
 */
#pragma once

#include "guest/linux/paravirt.h"

#define queued_spin_unlock pv_queued_spin_unlock
#define vcpu_is_preempted pv_vcpu_is_preempted

/* This must be a function, because qspinlock.c defines a macro of the same name. */
static inline void queued_spin_lock_slowpath(struct qspinlock *self, u32 seen)
{
    pv_queued_spin_lock_slowpath(self, seen);
}
