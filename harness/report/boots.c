/* Keeps a sum for each boot, of the few metrics that get a verdict. */
#include "harness/report/boots.h"

#include "harness/base/memory.h"

static const enum metric judged[BOOT_METRICS] = {METRIC_OPS_PER_S,      METRIC_P99,
                                                 METRIC_OP_P99,         METRIC_MAX_OP,
                                                 PER_OP(COUNTER_EXITS), METRIC_BOOSTS_NEEDED};

static size_t place_of(enum metric metric)
{
    size_t place = 0;

    while (place < BOOT_METRICS && judged[place] != metric)
        place++;
    return place;
}

struct boot *boot_find(struct group *group, const struct value *id)
{
    for (size_t i = group->boot_count; i--;)
        if (group->boots[i].id == id)
            return &group->boots[i];

    struct boot *boot = APPEND(group->boots, group->boot_count);

    *boot = (struct boot){.id = id};
    return boot;
}

void boot_add(struct boot *boot, enum metric metric, double value)
{
    size_t place = place_of(metric);

    if (place == BOOT_METRICS)
        return;
    boot->sums[place] += value;
    boot->counts[place]++;
}

size_t group_known_boots(const struct group *group)
{
    for (size_t i = 0; i < group->boot_count; i++)
        if (!*group->boots[i].id->text)
            return 0;
    return group->boot_count;
}

struct samples group_boot_means(const struct group *group, enum metric metric, double *room)
{
    size_t place = place_of(metric);
    size_t count = 0;

    for (size_t i = 0; place < BOOT_METRICS && i < group->boot_count; i++)
        if (group->boots[i].counts[place])
            room[count++] = group->boots[i].sums[place] / group->boots[i].counts[place];
    return (struct samples){room, count};
}
