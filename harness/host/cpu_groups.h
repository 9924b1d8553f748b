/* One run's CPU cgroups. They are threaded, so one process can have threads in all of them. */
#pragma once

#include "harness/host/delegation.h"

#include <stdint.h>
#include <sys/types.h>

#define QUOTA_PERIOD_NS UINT64_C(100000000) /* the kernel's default */

/* It starts zeroed. A group's name is a path below `folder`, such as "vm0/vcpu3". */
struct cpu_groups {
    char *own;    /* this process's cgroup */
    char *folder; /* this run's, just below that */
    int fd;       /* of the folder, and locked for as long as the run lives */
    bool has_turned_cpu_on;
};

/* Call cpu_groups_end after a failure too. */
bool cpu_groups_begin(struct cpu_groups *groups, const struct delegation *delegation,
                      struct error *error);

/* Its threads must have ended, and KVM's own helpers with them. */
void cpu_groups_end(struct cpu_groups *groups);

bool cpu_groups_add(const struct cpu_groups *groups, const char *name, struct error *error);
bool cpu_groups_join(const struct cpu_groups *groups, const char *name, pid_t tid,
                     struct error *error);

/* Lets a group run this long in each period. Gives a descriptor for throttled_read_ns, or -1. */
int cpu_groups_cap(const struct cpu_groups *groups, const char *name, uint64_t quota_ns,
                   struct error *error);

/* So far, summed over the pCPUs, or NaN. A signal handler may call it. */
double throttled_read_ns(int fd);

/* Removes the groups of runs that were killed. */
void cpu_groups_remove_stale(const struct delegation *delegation);
