/* Whom a spinning vCPU was waiting for, at a given time. */
#pragma once

#include "harness/stalls/timeline.h"

/* vCPU threads that were off their pCPUs. A lock gives at most one, and a shootdown can give
 * several. */
struct awaited_set {
    uint32_t *vcpu_threads; /* it has room for all of a VM's */
    uint32_t count;
};

/* For each of the timeline's turns, who had waited longest by then. The caller frees the list. */
uint16_t *awaited_longest_waiters(const struct timeline *timeline);

/* The set is empty if the spinner waited for nobody, or only for vCPUs that were running. */
void awaited_find(const struct timeline *timeline, const uint16_t *longest_waiters,
                  uint32_t spinner, uint64_t at, struct awaited_set *set);
