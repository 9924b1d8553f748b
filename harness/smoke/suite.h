/* The smoke test: which checks there are, and running those that were chosen. */
#pragma once

#include "harness/smoke/score.h"

/* A check as it is listed: one for every lock is several entries. */
struct entry {
    const struct kind *kind;
    const struct check *check;
    const struct lock_type *lock;
    uint32_t ratio;
    char name[128];
    bool is_chosen;
};

struct suite {
    struct entry *entries; /* the caller's to free */
    size_t count;
};

/* `only` is a comma list of kinds and names, or NULL for all. */
bool suite_choose(struct suite *suite, const char *only, struct error *error);

/* `no_kvm` is NULL if the host's KVM could be used. */
void suite_run(const struct suite *suite, const struct host *host, const struct error *no_kvm,
               int interrupt_fd, struct score *score);
