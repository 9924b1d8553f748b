/* Lets vCPU 0 of a wake check have the VMM act on the sleeper. */
#pragma once

#include "harness/smoke/sleeper.h"

/* What the VMM can do to the sleeper. The sleeper must be paused for every action but SEND_MSI. */
enum vmm_action {
    SEND_MSI,
    SEND_NMI,
    SEND_EXTINT,
    UNBLOCK_NMIS,
    SET_RUNNABLE,
    SET_HALTED,
    RAISE_EXCEPTION,
    REWRITE_EVENTS
};

static inline void do_while_paused(enum vmm_action action)
{
    ucall(UCALL_PAUSE, SLEEPER);
    ucall(UCALL_SERVE, action);
    ucall(UCALL_RESUME, SLEEPER);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

/* A check's `serve`, whose argument is an enum vmm_action. */
uint64_t do_vmm_action(struct attempt *attempt, struct vcpu_thread *caller, uint64_t action);

#define WITH_VMM_ACTIONS WITH_SLEEPER, .serve = do_vmm_action
#endif
