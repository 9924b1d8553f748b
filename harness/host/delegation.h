/* This process's own cgroup, and whether it may make CPU groups below that. */
#pragma once

#include "vmm/error.h"

#include <limits.h>

struct delegation {
    bool is_granted;
    char folder[PATH_MAX]; /* of our cgroup, in the version 2 hierarchy */
    struct error why_not;
};

/* It only reads. */
struct delegation delegation_find(void);

/* What to do if it is not granted. */
const char *delegation_remedy(void);
