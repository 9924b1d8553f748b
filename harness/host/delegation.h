/* This process's own cgroup, and whether it may make CPU groups below that. */
#pragma once

#include "vmm/error.h"

#include <limits.h>

struct delegation {
    bool is_granted;
    bool is_up_to_systemd; /* only the user's own systemd can tell: see delegation_ask */
    char folder[PATH_MAX]; /* of our cgroup, in the version 2 hierarchy */
    struct error why_not;
};

/* It only reads. */
struct delegation delegation_find(void);

/* Settles one that is up to systemd. That runs systemctl, so it is for those who need to know. */
void delegation_ask(struct delegation *delegation);

/* What to do if it is not granted. */
const char *delegation_remedy(void);
