/*
 * Detects a suspension, which spoils a measurement. A suspension means that this process was
 * stopped by a signal or a debugger, frozen with its cgroup, or paused with the VM that it runs in.
 */
#pragma once

#include "harness/host/host.h"

#include <poll.h>

struct suspension {
    bool has_happened;
    int steal_fd;
    uint64_t tolerance_ns; /* a longer unexplained gap in time counts as a suspension */
    uint64_t last_check_ns;
    double steal_ns; /* the waiting thread's steal time at last_check_ns */
};

struct suspension suspension_begin(const struct host *host, const cpu_set_t *cpus);
void suspension_end(struct suspension *suspension);

/*
 * Waits like poll for any of `fds` to be readable, and sets has_happened after a suspension. The
 * caller must call again promptly, because a long gap between calls also counts as a suspension.
 */
void suspension_wait(struct suspension *suspension, struct pollfd *fds, nfds_t count,
                     uint64_t limit_ms);
