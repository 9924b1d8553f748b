/* The shootdown workload's data: each vCPU's mailbox, and then the answers that each awaits. */
#pragma once

#include "guest/workload.h"

/* At most one IPI is on its way to a vCPU, and senders share it, as with Linux's call queue. */
struct mailbox {
    _Alignas(CACHE_LINE) uint64_t claimed; /* IPIs that a sender has undertaken to send */
    uint64_t sent;                         /* the number of the last that KVM has accepted */
    uint64_t taken;                        /* handlers begun */
    uint64_t answered;                     /* handlers that have refreshed `cached` */
    uint64_t cached;                       /* the generation that this vCPU works with */
    uint64_t required; /* the latest that a finished shootdown promises it has */
    uint32_t has_left;
};

struct awaited {
    uint32_t id;
    bool is_ours; /* to send */
    uint64_t ipi; /* its number in that vCPU's mailbox */
};

static inline struct mailbox *mailbox_of(const struct worker *worker, uint32_t id)
{
    return (struct mailbox *)worker->arena.data + id;
}
