/*
 * Skips spinning. A lock counts its spins in its own variables, so the model compares the task's
 * stack and saved registers from one cpu_relax to the next. If an iteration only read what was
 * cached, and changed nothing but counters by 1, further iterations will do the same until a cached
 * line changes or a counter meets something that it may be compared with. Those iterations are
 * added in one go.
 */
#include "harness/base/memory.h"
#include "harness/model/model.h"
#include "harness/model/stack.h"

#include <string.h>

enum { MOST_ITERATIONS = 1 << 24, ITERATIONS_STEPPED = 2 };

/* It keeps nothing on the stack that could look like a change. */
void cpu_relax(void)
{
    model.self->spin.has_relaxed = true;
    switch_stack(&model.self->stack, model.stack);
}

static size_t depth_of(const struct task *task)
{
    return (size_t)(task->words + STACK_WORDS - (void **)task->stack);
}

/* Says whether a few words have changed by 1, and nothing else has changed. */
static bool find_counters(const struct task *task, struct counters *found)
{
    const int64_t *words = task->stack;

    for (size_t i = 0; i < depth_of(task); i++) {
        uint64_t change = (uint64_t)words[i] - (uint64_t)task->spin.words[i];

        if (!change)
            continue;
        if (change + 1 > 2 || found->count == MOST_COUNTERS)
            return false;
        found->places[found->count] = (uint8_t)i;
        found->steps[found->count++] = (int8_t)change;
    }
    return true;
}

/* A counter must be seen to step twice, or a flag that has just been set would pass for one. */
static bool iteration_repeats(struct task *task)
{
    struct spin *spin = &task->spin;
    struct counters found = {0};
    size_t bytes = depth_of(task) * sizeof *spin->words;
    bool repeats = spin->has_only_read && spin->stack == task->stack;

    if (bytes > sizeof spin->words)
        return false;
    if (!repeats || memcmp(spin->words, task->stack, bytes) != 0) {
        repeats = repeats && find_counters(task, &found);
        repeats = repeats && !memcmp(&found, &spin->counters, sizeof found);
        memcpy(spin->words, task->stack, bytes);
    }
    spin->counters = found;
    spin->stack = task->stack;
    spin->has_only_read = true;
    return repeats;
}

/* Until a counter meets 0, a setting, another of the lock's variables, or the lock's period. */
static uint64_t iterations_alike(const struct task *task)
{
    const struct spin *spin = &task->spin;
    const struct cpu *cpu = &task->vcpu_thread->worker->cpu;
    uint64_t period = task->vcpu_thread->worker->type->spin_period;
    uint64_t iterations = MOST_ITERATIONS;

    for (size_t i = 0; i < spin->counters.count; i++) {
        uint64_t value = (uint64_t)spin->words[spin->counters.places[i]];
        uint64_t step = (uint64_t)(int64_t)spin->counters.steps[i];

        iterations = earlier(iterations, -value * step);
        if (period)
            iterations = earlier(iterations, -value * step % period);
        iterations = earlier(iterations, (cpu->spin_count - value) * step);
        iterations = earlier(iterations, (cpu->tau_count - value) * step);
        for (size_t tunable = 0; tunable < LOCK_TUNABLES; tunable++)
            iterations = earlier(iterations, (cpu->tune[tunable] - value) * step);
        for (size_t other = 0; other < depth_of(task); other++)
            if (other != spin->counters.places[i])
                iterations = earlier(iterations, ((uint64_t)spin->words[other] - value) * step);
    }
    return iterations > ITERATIONS_STEPPED ? iterations - ITERATIONS_STEPPED : 0;
}

bool spin_after_relax(struct task *task)
{
    struct spin *spin = &task->spin;
    uint64_t iterations = costs.skip && iteration_repeats(task) ? iterations_alike(task) : 0;

    spin->has_relaxed = false;
    spin->spun += costs.pause;
    task->debt += costs.pause;

    bool exits = model.has_ple && spin->spun >= task->ple_window;

    if (model.has_ple)
        iterations = exits ? 0 : earlier(iterations, (task->ple_window - spin->spun) / costs.pause);
    /* A spinner that runs ahead sees a release late, which the check on skipping must not. */
    if (costs.skip && !iterations && !exits && task->debt < MOST_DEBT)
        return true;
    spin->skip_began = model.now + task->debt;
    spin->skipped_iterations = iterations;
    task->pcpu->until = spin->skip_began + iterations * costs.pause;
    task->debt = 0;
    if (exits) {
        spin->spun = 0;
        kvm_on_spin(task);
    }
    return false;
}

/* Ends a skip at the end of the iteration that is under way. */
void spin_interrupt(struct pcpu *pcpu)
{
    struct task *task = pcpu->current;

    if (!task || !task->spin.skipped_iterations)
        return;

    struct spin *spin = &task->spin;
    uint64_t passed = later(model.now, spin->skip_began) - spin->skip_began;
    uint64_t iterations = (passed + costs.pause - 1) / costs.pause;

    for (size_t i = 0; i < spin->counters.count; i++) {
        size_t place = spin->counters.places[i];

        spin->words[place] += spin->counters.steps[i] * (int64_t)iterations;
        ((int64_t *)task->stack)[place] = spin->words[place];
    }
    spin->spun += iterations * costs.pause;
    spin->skipped_iterations = 0;
    pcpu->until = spin->skip_began + iterations * costs.pause;
    pcpu_changed(pcpu);
}
