/* sweep --against: the same sweep on several emulated hosts, which are booted in turn. */
#pragma once

#include "harness/cli/commands.h"
#include "harness/records/writer.h"
#include "harness/sweep/progress.h"

/* Side A has the command's own flags, and each --against adds the next letter. */
struct side {
    char letter;
    const char *flags; /* as --against gave them */
    char **words;      /* of those, ending with NULL */
    struct arguments replacements;
    struct arguments arguments; /* of one boot's sweep */
    struct sweep sweep;         /* its combinations, and the runs that they have had */
    struct short_text build;    /* host.kvm_build, once a boot has told it */
    json_t *plans;              /* from identities to what a dry run gave */
};

struct against {
    const struct sweep *sweep; /* as the user gave it */
    struct side *sides;
    size_t side_count;
    struct calibration calibration;
    bool is_calibrated;
    int interrupt_fd;
    struct writer writer;
    struct progress progress;
};

/* Call sides_free after a failure too. */
bool sides_parse(struct against *against, const struct arguments *arguments, struct error *error);
void sides_free(struct against *against);

/* Counts a run of the side's combination that `numbered` names, which may be the record itself. */
void side_count_run(struct against *against, struct side *side, const json_t *numbered,
                    json_t *record);

struct boot_plan {
    struct side *side;
    uint64_t round;
    char *wanted;    /* a '1' for each combination to run */
    bool is_dry_run; /* it only fills the side's plans */
};

/* How many emulators can run at once. */
size_t boots_at_once(const struct against *against);

/* In this order. It stops at the first that fails. Runs that fail are counted, and it goes on. */
bool boots_run(struct against *against, const struct boot_plan *plans, size_t count,
               struct error *error);

bool against_main(const struct arguments *arguments, const struct sweep *sweep,
                  struct error *error);
