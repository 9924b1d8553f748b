/* Searches for the fewest kinds of event that still make an iteration fail. */
#pragma once

#include "harness/torture/iteration.h"

/*
 * Keeps replacing the failed iteration with one that fails in the same way under fewer kinds of
 * event. It tries only the `usable` kinds. `took_ns` is how long the first failure took to appear.
 * Returns false if the search was cut short.
 */
bool narrow(struct iteration *failed, struct attempt *attempt, uint64_t usable, uint64_t took_ns,
            uint64_t limit_ns);
