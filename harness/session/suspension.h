/* Notices that this process was stopped, frozen or paused while it waited. */
#pragma once

#include "harness/host/host.h"

#include <poll.h>

struct suspension {
    bool has_happened;
    int steal_fd;
    uint64_t tolerance_ns;
    uint64_t looked_ns;
    double steal_ns; /* this thread's wait for a CPU, as of then */
};

struct suspension suspension_begin(const struct host *host, const cpu_set_t *cpus);
void suspension_end(struct suspension *suspension);

/* Waits as poll does, for any of these to be readable. The caller must come back promptly. */
void suspension_wait(struct suspension *suspension, struct pollfd *fds, nfds_t count,
                     uint64_t limit_ms);
