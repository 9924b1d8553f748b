/*
 * Each pCPU picks a group, and then one of that group's tasks, as Linux does up to 7.2. A time
 * slice ends at a tick, a wake or a yield, or with the parameter hrtick by a timer.
 */
#include "guest/machine.h"
#include "harness/base/memory.h"
#include "harness/model/model.h"

_Static_assert(offsetof(struct task, entity) == 0, "pick relies on it");
_Static_assert(offsetof(struct task_group, entity) == 0, "likewise");

bool scheduler_is_alone(const struct task *task)
{
    for (const struct task *other = task->pcpu->tasks; other; other = other->next)
        if (other != task && other->entity.is_runnable && !other->group->throttled_at)
            return false;
    return true;
}

void scheduler_charge(struct pcpu *pcpu)
{
    struct task *task = pcpu->current;
    uint64_t ran = model.now - pcpu->charged_at;

    pcpu->charged_at = model.now;
    if (!task)
        return;
    task->run_ns += ran;
    queue_charge(&task->group->tasks, ran);
    queue_charge(&pcpu->groups, ran);
    quota_charge(task->group->quota, ran);
}

static bool slice_has_ended(const struct pcpu *pcpu)
{
    if (pcpu->current->group->tasks.slice_has_ended)
        return true;
    return pcpu->groups.slice_has_ended && queue_count_runnable(&pcpu->groups) > 1;
}

/* A task that is skipped runs all the same if its group has no other. */
static struct task *pick(const struct pcpu *pcpu, struct task *skipped)
{
    const struct task_group *group = (struct task_group *)queue_pick(&pcpu->groups, NULL);

    if (!group)
        return NULL;
    if (!skipped || skipped->group != group)
        return (struct task *)queue_pick(&group->tasks, NULL);

    struct task *other = (struct task *)queue_pick(&group->tasks, &skipped->entity);

    return other ? other : skipped;
}

static uint64_t timer_lateness(void)
{
    return random_below(&model.random, (uint32_t)costs.tick_cost / 2 + 1);
}

/* The pCPU has just been charged. */
static void set_slice_timer(struct pcpu *pcpu)
{
    const struct task *task = pcpu->current;

    pcpu->slice_ends_at = NEVER;
    if (costs.hrtick && task && !scheduler_is_alone(task))
        pcpu->slice_ends_at = model.now +
                              (uint64_t)(task->entity.deadline - task->entity.vruntime) +
                              timer_lateness();
}

static void set_timer(struct pcpu *pcpu)
{
    pcpu->timer_at = earlier(pcpu->slice_ends_at, earlier(pcpu->tick_at, pcpu->noise_at));
    for (const struct task *task = pcpu->tasks; task; task = task->next) {
        if (task->alarm)
            pcpu->timer_at = earlier(pcpu->timer_at, task->alarm);
        if (task->group->throttled_at)
            pcpu->timer_at = earlier(pcpu->timer_at, quota_next_refill());
    }
    pcpu_changed(pcpu);
}

static void log_switch(const struct task *task, uint64_t at, bool is_out)
{
    struct switch_trace *trace = &model.session->switches;

    if (model.session->plan.jobs[0].log_capacity)
        *APPEND(trace->switches, trace->count) = (struct context_switch){
            at, (uint32_t)task->vcpu_thread->thread.tid, (uint16_t)task->vcpu_thread->pcpu, is_out};
}

static void show_preempted(struct task *task, uint8_t byte)
{
    if (costs.kvm && *task->preempted_byte != byte) {
        *task->preempted_byte = byte;
        memory_claim(task, task->preempted_byte);
    }
}

/* KVM shows a task as preempted only if an interrupt took it off. */
static void switch_out(struct pcpu *pcpu, bool by_interrupt)
{
    struct task *task = pcpu->current;

    spin_interrupt(pcpu);

    uint64_t begun_at = later(model.now, pcpu->switched_at);

    task->left = task->is_polling ? 0 : later(pcpu->until, begun_at) - begun_at;
    task->since = model.now;
    task->group->tasks.current = NULL;
    pcpu->until = NEVER;
    show_preempted(task, by_interrupt ? ABI_PREEMPTED : 0);
    log_switch(task, model.now, true);
}

static void switch_in(struct pcpu *pcpu, struct task *task)
{
    pcpu->switched_at = model.now + jittered(pcpu->current ? costs.context_switch : costs.wake);
    pcpu->until = pcpu->switched_at + task->left;
    task->steal_ns += model.now - task->since;
    task->ple_window = costs.ple_window;
    task->spin.spun = 0;
    task->left_by_ple = false;
    show_preempted(task, 0);
    log_switch(task, model.now + 1, false);
}

static void switch_to(struct pcpu *pcpu, struct task *next, bool by_interrupt)
{
    if (pcpu->current && pcpu->current != next)
        switch_out(pcpu, by_interrupt);
    if (next && next != pcpu->current)
        switch_in(pcpu, next);
    pcpu->current = next;
    queue_set_current(&pcpu->groups, next ? &next->group->entity : NULL);
    if (next)
        queue_set_current(&next->group->tasks, &next->entity);
    set_slice_timer(pcpu);
    set_timer(pcpu);
}

void scheduler_sleep(struct task *task)
{
    scheduler_charge(task->pcpu);
    queue_sleep(&task->group->tasks, &task->entity, model.now);
    group_update(task->pcpu, task->group);
    switch_to(task->pcpu, pick(task->pcpu, NULL), false);
}

void scheduler_wake(struct task *task)
{
    struct pcpu *pcpu = task->pcpu;

    scheduler_charge(pcpu);
    queue_wake(&task->group->tasks, &task->entity, model.now);
    group_update(pcpu, task->group);
    task->since = model.now;
    task->alarm = 0;

    bool must_switch = !pcpu->current || slice_has_ended(pcpu);

    if (pcpu->current && pcpu->current->is_polling)
        pcpu->until = model.now;
    if (must_switch || pick(pcpu, NULL) == task) {
        switch_to(pcpu, pick(pcpu, NULL), true);
    } else {
        set_slice_timer(pcpu);
        set_timer(pcpu);
    }
}

/*
 * A target is favoured on its own pCPU, where it preempts whatever runs. The yielder gives way only
 * within its group, so with a group for each vCPU it gives way to nobody else.
 */
void scheduler_yield(struct task *task, struct task *target)
{
    struct pcpu *pcpu = task->pcpu;
    bool gives_way = model.session->plan.groups != GROUPS_VCPU;

    if (target) {
        target->group->tasks.favoured = &target->entity;
        target->pcpu->groups.favoured = &target->group->entity;
        scheduler_charge(target->pcpu);
        if (target->pcpu != pcpu)
            switch_to(target->pcpu, pick(target->pcpu, NULL), true);
    }
    if (scheduler_is_alone(task))
        return;
    scheduler_charge(pcpu);
    if (gives_way)
        queue_yield(&task->group->tasks);
    switch_to(pcpu, pick(pcpu, gives_way && !costs.forfeit ? task : NULL), false);
}

static void delay(struct pcpu *pcpu, uint64_t ns)
{
    spin_interrupt(pcpu);
    pcpu->until += ns;
    pcpu->current->spin.spun = 0;
}

/* Ticks come at nearly the same moment on every pCPU, as they do on Linux. */
static uint64_t next_tick(void)
{
    return (model.now / costs.tick + 1) * costs.tick + timer_lateness();
}

static uint64_t next_noise(void)
{
    return model.now + 1 + random_below(&model.random, 2 * (uint32_t)costs.noise_every);
}

static void tick(struct pcpu *pcpu)
{
    if (pcpu->tick_at <= model.now)
        pcpu->tick_at = next_tick();
    scheduler_charge(pcpu);
    if (pcpu->current && (slice_has_ended(pcpu) || pcpu->slice_ends_at <= model.now))
        switch_to(pcpu, pick(pcpu, NULL), true);
    if (pcpu->current) {
        pcpu->current->ticks++;
        delay(pcpu, jittered(costs.tick_cost));
    }
}

void scheduler_on_timer(struct pcpu *pcpu)
{
    if (pcpu->noise_at <= model.now) {
        pcpu->noise_at = next_noise() + costs.noise;
        if (pcpu->current) {
            delay(pcpu, costs.noise);
            pcpu->current->steal_ns += costs.noise;
            log_switch(pcpu->current, model.now, true);
            log_switch(pcpu->current, model.now + costs.noise, false);
        }
    }
    if (quota_enforce(pcpu))
        switch_to(pcpu, pick(pcpu, NULL), true);
    if (pcpu->tick_at <= model.now || pcpu->slice_ends_at <= model.now)
        tick(pcpu);
    for (struct task *task = pcpu->tasks; task; task = task->next)
        if (task->alarm && task->alarm <= model.now)
            scheduler_wake(task);
    set_timer(pcpu);
}

void scheduler_start(struct pcpu *pcpu)
{
    pcpu->tick_at = next_tick();
    pcpu->noise_at = next_noise();
    pcpu->charged_at = model.now;
    pcpu->until = NEVER;
    for (struct task *task = pcpu->tasks; task; task = task->next) {
        task->since = model.now;
        task->entity.deadline += random_below(&model.random, 1000);
        if (costs.hrtick) /* unlike ticks, nothing keeps one pCPU's timers in step with another's */
            task->entity.deadline -= random_below(&model.random, (uint32_t)costs.slice);
    }
    switch_to(pcpu, pick(pcpu, NULL), false);
}
