/*
 * The ticket lock (Mellor-Crummey and Scott, 1991; Linux from 2.6.25): take a number from the tail
 * and spin until the head equals it. The code is in ticket.h, so that the variants of this lock can
 * share it.
 *
 * Invariant: the holder's ticket is the head, and only the holder moves the head.
 */
#include "guest/locks/ticket.h"

const struct lock_type lock_ticket = {
    .name = "ticket",
    .summary = "FIFO: take a number and spin until it is served",
    .bytes = sizeof(union tickets),
    .queue = QUEUE_TICKETS,
    .fifo = true,
    .init = ticket_init,
    .lock = ticket_lock,
    .unlock = ticket_unlock,
    .trylock = ticket_trylock,
    .is_locked = ticket_is_locked,
};
LOCK_REGISTER(lock_ticket);
