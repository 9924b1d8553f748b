/*
 * Defines the shootdown workload's data: a mailbox for each vCPU, followed by each vCPU's list of
 * the answers that it awaits.
 */
#pragma once

#include "guest/workload.h"

/*
 * At most one IPI is on its way to a vCPU. Senders share that IPI, as with Linux's call queue. A
 * vCPU's IPIs are numbered from 1, and the sender that claims a number must send that IPI.
 */
struct mailbox {
    _Alignas(CACHE_LINE) uint64_t claimed; /* the number of the last IPI that a sender claimed */
    uint64_t sent;                         /* the number of the last IPI that KVM has accepted */
    uint64_t taken;                        /* handlers begun */
    uint64_t answered;                     /* handlers that have refreshed `cached` */
    uint64_t cached;                       /* the generation that this vCPU works with */
    /* Finished shootdowns guarantee that `cached` is at least this generation. */
    uint64_t required;
    uint32_t has_left;
};

struct awaited {
    uint32_t id;
    bool is_ours; /* whether we must send the IPI, or share another sender's */
    uint64_t ipi; /* the IPI's number in the target's mailbox */
};

static inline struct mailbox *mailbox_of(const struct worker *worker, uint32_t id)
{
    return (struct mailbox *)worker->arena.data + id;
}
