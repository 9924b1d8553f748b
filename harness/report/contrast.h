/* One configuration on side A of a sweep, against the same on another side. The boot is the unit.
 */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

enum { CONTRAST_OPS, CONTRAST_MAX_OP, CONTRAST_EXITS, CONTRAST_BOOSTS, CONTRAST_METRICS };

struct contrast {
    const struct group *own, *other;
    char side;                                /* the other's letter */
    struct estimate ratios[CONTRAST_METRICS]; /* own over other */
};

struct contrasts {
    struct contrast *items;
    size_t count;
};

/* Fills in the ratios. All their intervals hold together with 95% confidence. */
void contrasts_judge(struct contrasts contrasts);

/* `settings` is a mask of those that name a row. */
void contrasts_print(struct contrasts contrasts, uint64_t settings, enum format format, FILE *out);
