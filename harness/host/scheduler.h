/* The settings of the host's scheduler that decide when a vCPU is preempted, and who runs next. */
#pragma once

#include <stdint.h>

/* A number is -1, and the name is empty, where it cannot be read. */
struct scheduler {
    int64_t slice_ns;
    int64_t hrtick; /* 1 if a timer ends each slice, and 0 if the next tick does */
    int64_t autogroup;
    int64_t has_sched_ext;
    char sched_ext[64]; /* the BPF scheduler that is loaded */
};

struct scheduler scheduler_read(void);

/* For the calling thread, from Linux 6.12. It needs no privilege, and 0 restores the default. */
void scheduler_request_slice(uint64_t slice_ns);
