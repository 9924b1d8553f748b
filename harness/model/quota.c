/* cpu.max: a VM's pCPUs draw on one quota, and each finds at its next tick that it is spent. */
#include "harness/model/model.h"

void group_update(struct pcpu *pcpu, struct task_group *group)
{
    bool is_runnable = !group->throttled_at && queue_count_runnable(&group->tasks);

    if (is_runnable && !group->entity.is_runnable)
        queue_wake(&pcpu->groups, &group->entity, model.now);
    if (!is_runnable && group->entity.is_runnable)
        queue_sleep(&pcpu->groups, &group->entity, model.now);
}

/* What a VM has overdrawn comes out of the next period, and what it has not used is lost. */
static void refill(struct quota *quota)
{
    for (; quota->period < model.now / QUOTA_PERIOD_NS; quota->period++)
        quota->left = quota->each_period + (quota->left < 0 ? quota->left : 0);
}

void quota_charge(struct quota *quota, uint64_t ns)
{
    if (!quota->each_period)
        return;
    quota->left -= (int64_t)ns;
    refill(quota);
}

uint64_t quota_next_refill(void)
{
    return (model.now / QUOTA_PERIOD_NS + 1) * QUOTA_PERIOD_NS;
}

static bool enforce_on(struct pcpu *pcpu, struct task_group *group)
{
    bool is_current = pcpu->current && pcpu->current->group == group;

    scheduler_charge(pcpu);
    refill(group->quota);
    if (is_current && group->quota->left <= 0) {
        group->throttled_at = model.now;
    } else if (group->throttled_at && group->quota->left > 0) {
        group->throttled_ns += model.now - group->throttled_at;
        group->throttled_at = 0;
    } else {
        return false;
    }
    group_update(pcpu, group);
    return true;
}

bool quota_enforce(struct pcpu *pcpu)
{
    bool has_changed = false;

    for (struct entity *entity = pcpu->groups.first; entity; entity = entity->next) {
        struct task_group *group = (struct task_group *)entity;

        if (group->quota->each_period)
            has_changed |= enforce_on(pcpu, group);
    }
    return has_changed;
}
