/*
 * A *ledger* lists the tickets that a lock has passed over, so that acquisitions out of order can
 * be counted. The measuring loop updates the ledger while it holds the lock. The lock's own code
 * never sees the ledger.
 */
#pragma once

#include "guest/platform.h"

struct ledger {
    uint16_t next; /* one past the highest ticket served */
    uint16_t passed_count;
    uint16_t passed[2 * MAX_VCPUS]; /* unserved tickets below next, oldest first */
};

/* Records one acquisition. Returns whether an older ticket is still waiting. */
bool ledger_enter(struct ledger *ledger, const struct lock_order *order, uint8_t ticket_bits);
