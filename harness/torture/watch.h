/* Waits for the guest's progress, and tells a lost wake-up from a slow host. */
#pragma once

#include "harness/torture/actions.h"

struct loss {
    bool is_found;
    enum waker waker;
    bool was_held;
    uint64_t noticed_ns; /* When the loss was first suspected, before it was confirmed. */
};

/*
 * Waits until wait `number` of vCPU `id` has reached the step. Returns false if the session is
 * ending, or if some vCPU has lost a wake-up or is stuck. A lost wake-up or a stuck vCPU also fails
 * env->attempt.
 */
bool watch_step(const struct event_env *env, uint32_t id, enum step step, uint64_t number,
                struct loss *loss);

/*
 * Works like watch_step() for any counter of the guest's. `what` completes the message "vCPU 1 has
 * not ...".
 */
bool watch_count(const struct event_env *env, uint32_t id, const uint64_t *counter, uint64_t value,
                 const char *what, struct loss *loss);

/* Returns a name such as "kick" or "IPI". */
const char *waker_name(enum waker waker);
