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

/* Lists every check, and chooses none. Then only those run that --require needs. */
void suite_gather(struct suite *suite);

/* The same, but it chooses some. `only` is a comma list of kinds and names, or NULL for all. */
bool suite_choose(struct suite *suite, const char *only, struct error *error);

/* The checks that probe also runs. */
#define EARLY_KICK_IN_PLACE "an early kick survives a restore in place"
#define EARLY_KICK_IN_NEW_VM "an early kick survives a restore in a new VM"

/* Runs the check with that name once, in ring 0 on the kvm wake path. */
struct outcome suite_try(const char *name, const struct host *host);

/* How many test points suite_run will add. */
size_t suite_count(const struct suite *suite, const struct host *host, const struct error *no_kvm,
                   const struct score *score);

/* `no_kvm` is NULL if the host's KVM could be used. */
void suite_run(const struct suite *suite, const struct host *host, const struct error *no_kvm,
               int interrupt_fd, struct score *score);
