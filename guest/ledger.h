/* Which tickets a lock has passed over. The holder keeps it, apart from the lock's own logic. */
#pragma once

#include "guest/platform.h"

struct ledger {
    uint16_t next; /* one past the highest ticket served */
    uint16_t passed_count;
    uint16_t passed[2 * MAX_VCPUS]; /* unserved tickets below next, oldest first */
};

/* Enters one acquisition, and says whether an older ticket is still waiting. */
bool ledger_enter(struct ledger *ledger, const struct lock_order *order, uint8_t ticket_bits);
