/* Waiting for the guest, and telling a lost wake-up from a slow host. */
#pragma once

#include "harness/torture/actions.h"

struct loss {
    bool is_found;
    enum waker waker;
    bool was_held;
    uint64_t noticed_ns; /* before it was confirmed */
};

/*
 * Waits until that vCPU's wait of this number has reached the step. False if the session is ending,
 * or if some vCPU has lost a wake-up or is stuck. The last two fail the scene's attempt.
 */
bool watch_step(const struct scene *scene, uint32_t id, enum step step, uint64_t number,
                struct loss *loss);

/* The same for any counter of the guest's. `what` completes "vCPU 1 has not ...". */
bool watch_count(const struct scene *scene, uint32_t id, const uint64_t *counter, uint64_t value,
                 const char *what, struct loss *loss);

/* Such as "kick" and "IPI". */
const char *waker_name(enum waker waker);
