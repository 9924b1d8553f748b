/* The time that a hypervisor under this host takes from the host's own CPUs. */
#pragma once

#include <sched.h>
#include <stdint.h>

struct host_steal {
    uint64_t at_ns;
    double ticks; /* of /proc/stat, since the boot, as a mean over the CPUs */
};

struct host_steal host_steal_so_far(const cpu_set_t *cpus);

/* The least share of the time between the two that can have been taken. */
double host_steal_share(struct host_steal before, struct host_steal after);
