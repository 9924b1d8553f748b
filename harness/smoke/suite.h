/* Lists the smoke test's checks, and runs those that were chosen. */
#pragma once

#include "harness/smoke/score.h"

/* One line of --list. A check with for_each_lock has an entry for each lock and ratio. */
struct entry {
    const struct kind *kind;
    const struct check *check;
    const struct lock_type *lock;
    uint32_t ratio;
    char name[128];
    bool is_chosen;
};

struct suite {
    struct entry *entries; /* The caller frees the array. */
    size_t count;
};

/* Lists every check and chooses none, so only the checks that --require needs will run. */
void suite_gather(struct suite *suite);

/*
 * Lists every check, and chooses those in `only`, a comma-separated list of kinds and names. NULL
 * chooses all but the only_if_named checks.
 */
bool suite_choose(struct suite *suite, const char *only, struct error *error);

/* The names of the checks that `spinvisor probe` also runs. */
#define EARLY_KICK_IN_PLACE "an early kick survives a restore in place"
#define EARLY_KICK_IN_NEW_VM "an early kick survives a restore in a new VM"

/* Runs the check with that name, only in ring 0 on the kvm wake path. Its usual retries apply. */
struct outcome suite_try(const char *name, const struct host *host);

/* Returns how many test points suite_run will add. */
size_t suite_count(const struct suite *suite, const struct host *host, const struct error *no_kvm,
                   const struct score *score);

/* `no_kvm` is NULL if the host's KVM could be used. */
void suite_run(const struct suite *suite, const struct host *host, const struct error *no_kvm,
               int interrupt_fd, struct score *score);
