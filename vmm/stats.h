/* KVM's binary statistics. They describe themselves, so nothing here knows any by name. */
#pragma once

#include "vmm/error.h"

#include <stddef.h>
#include <stdint.h>

enum stat_kind { STAT_CUMULATIVE, STAT_INSTANT, STAT_PEAK };

struct stat_field {
    char name[64];
    enum stat_kind kind;
    uint32_t first; /* index into a sample */
    uint32_t count; /* more than 1 for a histogram */
};

/* The same for all vCPUs of a host, and another for all its VMs. */
struct stats_layout {
    struct stat_field *fields;
    uint32_t field_count;
    uint32_t value_count;
    uint32_t data_offset;
};

bool stats_describe(struct stats_layout *layout, int fd, struct error *error);
void stats_free(struct stats_layout *layout);
const struct stat_field *stats_find(const struct stats_layout *layout, const char *name);

/* Reads value_count values. Safe in a signal handler. */
bool stats_sample(const struct stats_layout *layout, int fd, uint64_t *values);
