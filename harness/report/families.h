/* Groups that are equal in all but a few settings. */
#pragma once

#include "harness/report/summary.h"

struct family {
    struct group **groups; /* in the order in which they were given */
    size_t count;
};

struct families {
    struct family *items;
    size_t count;
};

/* What may differ within a family. */
struct variation {
    uint64_t settings;   /* a mask */
    const char *tunable; /* or NULL */
    bool spans_hosts;
};

struct families families_of(const struct summary *summary, struct variation variation);
void families_free(struct families *families);
#define AUTO_FAMILIES __attribute__((cleanup(families_free)))

/*
 * Those in which this setting varies. Other settings follow from it, as the vCPUs do from the
 * ratio, so it adds those to `variation`.
 */
struct families families_along(const struct summary *summary, enum flag_id id,
                               struct variation *variation);

/* The group's word "name=value" for this tunable, or "" if that has its default. */
struct short_text group_tunable(const struct group *group, const char *name);

/* "pv-ticket, ratio 2": what tells a family from the others of its platform. The caller frees it.
 */
char *family_name(const struct summary *summary, const struct family *family,
                  struct variation variation);
