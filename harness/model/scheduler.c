/*
 * A run queue for each pCPU, after Linux's EEVDF with equal weights. A task is eligible if it has
 * had no more than the average, and the eligible one with the earliest deadline runs. Only a tick,
 * a wake or a yield ends its time slice.
 */
#include "guest/machine.h"
#include "harness/base/memory.h"
#include "harness/model/model.h"

static int64_t average_vruntime(const struct pcpu *pcpu)
{
    int64_t sum = 0;
    int64_t count = 0;

    for (const struct task *task = pcpu->tasks; task; task = task->next) {
        sum += task->is_runnable ? task->vruntime : 0;
        count += task->is_runnable;
    }
    return count ? sum / count : 0;
}

bool scheduler_is_alone(const struct task *task)
{
    for (const struct task *other = task->pcpu->tasks; other; other = other->next)
        if (other != task && other->is_runnable)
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
    task->vruntime += (int64_t)ran;
    if (task->vruntime >= task->deadline) {
        task->deadline = task->vruntime + (int64_t)costs.slice;
        pcpu->slice_has_ended = true;
    }
}

/* With a task to skip, any other runnable one will do. */
static struct task *pick(const struct pcpu *pcpu, const struct task *skipped)
{
    int64_t average = average_vruntime(pcpu);
    int64_t leeway = costs.forfeit ? 0 : (int64_t)costs.slice; /* as CFS gave one */
    struct task *current = pcpu->current;
    struct task *favoured = pcpu->favoured;
    struct task *best = NULL;

    if (favoured && favoured->is_runnable && favoured->vruntime <= average + leeway)
        return favoured;
    if (current && current->is_runnable && current->vruntime <= average && !pcpu->slice_has_ended)
        return current;
    for (struct task *task = pcpu->tasks; task; task = task->next) {
        bool is_eligible = skipped ? task != skipped : task->vruntime <= average;

        if (task->is_runnable && is_eligible && (!best || task->deadline < best->deadline))
            best = task;
    }
    return best;
}

static void log_switch(const struct task *task, uint64_t at, bool is_out)
{
    struct switch_trace *trace = &model.session->switches;

    if (model.session->plan.jobs[0].log_capacity)
        *APPEND(trace->switches, trace->count) = (struct context_switch){
            at, (uint32_t)task->runner->thread.tid, (uint16_t)task->runner->pcpu, is_out};
}

static void show_preempted(struct task *task, uint8_t byte)
{
    if (costs.kvm && *task->preempted_byte != byte) {
        *task->preempted_byte = byte;
        memory_claim(task, task->preempted_byte);
    }
}

/* KVM shows a task as preempted only if an interrupt took it off. */
static void switch_to(struct pcpu *pcpu, struct task *next, bool by_interrupt)
{
    struct task *previous = pcpu->current;

    pcpu->slice_has_ended = false;
    pcpu->favoured = NULL;
    if (next == previous)
        return;
    if (previous) {
        spin_interrupt(pcpu);

        uint64_t begun_at = later(model.now, pcpu->switched_at);

        previous->left = previous->is_polling ? 0 : later(pcpu->until, begun_at) - begun_at;
        previous->since = model.now;
        show_preempted(previous, by_interrupt ? ABI_PREEMPTED : 0);
        log_switch(previous, model.now, true);
    }
    pcpu->current = next;
    pcpu->until = NEVER;
    if (next) {
        pcpu->switched_at = model.now + jittered(previous ? costs.context_switch : costs.wake);
        pcpu->until = pcpu->switched_at + next->left;
        next->steal_ns += model.now - next->since;
        next->ple_window = costs.ple_window;
        next->spin.spun = 0;
        next->left_by_ple = false;
        show_preempted(next, 0);
        log_switch(next, model.now + 1, false);
    }
    pcpu_changed(pcpu);
}

static void set_timer(struct pcpu *pcpu)
{
    pcpu->timer_at = earlier(pcpu->tick_at, pcpu->noise_at);
    for (const struct task *task = pcpu->tasks; task; task = task->next)
        if (task->alarm)
            pcpu->timer_at = earlier(pcpu->timer_at, task->alarm);
}

void scheduler_sleep(struct task *task)
{
    int64_t most = 2 * (int64_t)costs.slice;

    scheduler_charge(task->pcpu);
    task->lag = average_vruntime(task->pcpu) - task->vruntime;
    task->lag = llabs(task->lag) > most ? most * ORDER(task->lag, 0) : task->lag;
    task->is_runnable = false;
    set_timer(task->pcpu);
    switch_to(task->pcpu, pick(task->pcpu, NULL), false);
}

/* A task keeps what it was owed, and sleeps off what it owed. */
void scheduler_wake(struct task *task)
{
    struct pcpu *pcpu = task->pcpu;
    int64_t slept_off = task->lag + (int64_t)(model.now - task->since);
    int64_t lag = task->lag >= 0 ? task->lag : (slept_off < 0 ? slept_off : 0);

    scheduler_charge(pcpu);
    task->vruntime = average_vruntime(pcpu) - lag;
    task->deadline = task->vruntime + (int64_t)costs.slice;
    task->is_runnable = true;
    task->since = model.now;
    task->alarm = 0;

    bool must_switch = !pcpu->current || pcpu->slice_has_ended;

    if (pcpu->current && pcpu->current->is_polling)
        pcpu->until = model.now;
    if (must_switch || pick(pcpu, NULL) == task)
        switch_to(pcpu, pick(pcpu, NULL), true);
    pcpu_changed(pcpu);
}

/* A target is favoured on its own pCPU, where it preempts whatever runs. */
void scheduler_yield(struct task *task, struct task *target)
{
    struct pcpu *pcpu = task->pcpu;

    if (target) {
        target->pcpu->favoured = target;
        scheduler_charge(target->pcpu);
        if (target->pcpu != pcpu)
            switch_to(target->pcpu, pick(target->pcpu, NULL), true);
    }
    if (scheduler_is_alone(task))
        return;
    scheduler_charge(pcpu);
    if (costs.forfeit && task->vruntime <= average_vruntime(pcpu)) {
        task->vruntime = task->deadline;
        task->deadline += (int64_t)costs.slice;
    }
    pcpu->slice_has_ended = true;
    switch_to(pcpu, pick(pcpu, costs.forfeit ? NULL : task), false);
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
    uint64_t lateness = random_below(&model.random, (uint32_t)costs.tick_cost / 2 + 1);

    return (model.now / costs.tick + 1) * costs.tick + lateness;
}

static uint64_t next_noise(void)
{
    return model.now + 1 + random_below(&model.random, 2 * (uint32_t)costs.noise_every);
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
    if (pcpu->tick_at <= model.now) {
        pcpu->tick_at = next_tick();
        scheduler_charge(pcpu);
        if (pcpu->current && pcpu->slice_has_ended)
            switch_to(pcpu, pick(pcpu, NULL), true);
        if (pcpu->current) {
            pcpu->current->ticks++;
            delay(pcpu, jittered(costs.tick_cost));
        }
    }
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
        task->is_runnable = true;
        task->since = model.now;
        task->deadline = (int64_t)costs.slice + random_below(&model.random, 1000);
    }
    set_timer(pcpu);
    switch_to(pcpu, pick(pcpu, NULL), false);
    pcpu_changed(pcpu);
}
