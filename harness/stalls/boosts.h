/* Whom the host ran after each PLE exit and each yield. */
#pragma once

#include "harness/stalls/timeline.h"

enum trigger { TRIGGER_PLE, TRIGGER_YIELD, TRIGGERS };

/* docs/exits.md explains them. */
enum boost {
    BOOST_NEEDED,
    BOOST_OTHER_VCPU,
    BOOST_OTHER_TASK,
    BOOST_STAYED,
    BOOST_NOT_NEEDED,
    BOOSTS
};

extern const char *const trigger_names[TRIGGERS];
extern const char *const boost_names[BOOSTS];

struct boost_counts {
    bool is_known;
    uint64_t by_outcome[BOOSTS];
    double by_chance; /* how many would be BOOST_NEEDED, had the host run any vCPU that could run */

    /* A streak is one spinner's tries during one absence of the vCPU that it needed. */
    uint64_t streaks, tries, most_tries;
};

void boosts_find(const struct timeline *timeline, struct boost_counts counts[TRIGGERS]);
