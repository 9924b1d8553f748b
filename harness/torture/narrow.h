/* The search for the fewest kinds of event that still make a stint fail. */
#pragma once

#include "harness/torture/stint.h"

/*
 * Replaces a stint that has failed with one that fails alike under fewer kinds of event, as long as
 * it finds one. It tries only the `usable` kinds. `took_ns` is how long the first failure took.
 * False if the search ran out of time.
 */
bool narrow(struct stint *failed, struct attempt *attempt, uint64_t usable, uint64_t took_ns,
            uint64_t limit_ns);
