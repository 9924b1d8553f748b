/* What this process's cgroup, and those above it, do to its CPU time. */
#pragma once

#include <stdint.h>

struct cgroup {
    double quota;       /* the tightest, in CPUs; NaN if there is none */
    uint64_t throttles; /* periods so far in which a quota ran out */
};

struct cgroup cgroup_read(void);
