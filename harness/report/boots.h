/* A group's runs, boot by boot. Runs within a boot resemble each other, and boots do not. */
#pragma once

#include "harness/report/summary.h"

struct boot *boot_find(struct group *group, const struct value *id);
void boot_add(struct boot *boot, enum metric metric, double value);

/* 0 if any run does not name its boot. */
size_t group_known_boots(const struct group *group);

/* Each boot's mean, which unlike a median feels a collapse. `room` has a place for each boot. */
struct samples group_boot_means(const struct group *group, enum metric metric, double *room);
