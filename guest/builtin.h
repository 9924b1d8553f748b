/*
 * Declares the locks and workloads that the harness refers to directly. A misspelt symbol fails to
 * compile, whereas a misspelt name in a string would not.
 */
#pragma once

#include "guest/workload.h"

extern const struct lock_type lock_broken, lock_oticket, lock_preemptable, lock_pv_preemptable,
    lock_pv_qspinlock, lock_pv_ticket, lock_tas, lock_ticket;

extern const struct workload workload_allocator, workload_build, workload_counter,
    workload_messages, workload_orders, workload_shootdown;

enum oticket_tunable {
    OTICKET_SPINNING,
    OTICKET_WAKE_AHEAD,
    OTICKET_MAX_SPIN,
    OTICKET_NEAR,
    OTICKET_WAKE_COUNT,
};

enum shootdown_tunable { SHOOTDOWN_TARGETS, SHOOTDOWN_YIELD, SHOOTDOWN_DEFER };
