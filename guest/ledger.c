/* Keeps the list of tickets that a lock has passed over. */
#include "guest/ledger.h"

enum { CAPACITY = sizeof((struct ledger){0}.passed) / sizeof(uint16_t) };

/*
 * Records that a ticket was served, and returns how many older tickets are still waiting. No access
 * goes out of bounds, even if a broken lock lets two vCPUs in at once.
 */
static uint32_t serve(struct ledger *ledger, uint16_t ticket, uint16_t mask)
{
    uint32_t count = ledger->passed_count < CAPACITY ? ledger->passed_count : CAPACITY;
    uint16_t next = ledger->next & mask;

    for (uint32_t i = 0; ticket != next && i < count; i++) {
        if (ledger->passed[i] != ticket)
            continue;
        for (uint32_t j = i + 1; j < count; j++)
            ledger->passed[j - 1] = ledger->passed[j];
        ledger->passed_count = (uint16_t)(count - 1);
        return i;
    }
    for (; next != ticket && count < CAPACITY; next = (next + 1) & mask)
        ledger->passed[count++] = next;
    ledger->passed_count = (uint16_t)count;
    ledger->next = (uint16_t)(ticket + 1);
    return count;
}

bool ledger_enter(struct ledger *ledger, const struct lock_order *order, uint8_t ticket_bits)
{
    uint16_t mask = (uint16_t)((1U << (ticket_bits ? ticket_bits : 16)) - 1);

    if (order->ticket_count == 0)
        return ledger->passed_count;

    uint32_t older = serve(ledger, order->tickets[0] & mask, mask);

    if (order->ticket_count > 1)
        serve(ledger, order->tickets[1] & mask, mask);
    return older;
}
