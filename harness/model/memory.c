/* The platform's accesses. A cache line moves to one pCPU at a time, and the mover waits for it. */
#include "harness/model/model.h"

#include <stdio.h>
#include <string.h>

static struct line *line_of(const struct task *task, const void *address)
{
    return &task->lines[((uintptr_t)address - (uintptr_t)task->vcpu_thread->guest->arena.header) /
                        CACHE_LINE];
}

void memory_claim(const struct task *task, const void *address)
{
    struct line *line = line_of(task, address);
    unsigned here = (unsigned)task->vcpu_thread->pcpu;

    line->holders[here / 64] &= ~(UINT64_C(1) << here % 64);
    for (size_t word = 0; word < MODEL_PCPUS / 64; word++)
        for (uint64_t *bits = &line->holders[word]; *bits; *bits &= *bits - 1)
            spin_interrupt(&model.pcpus[64 * word + (size_t)__builtin_ctzll(*bits)]);
    line->holders[here / 64] = UINT64_C(1) << here % 64;
    line->last_holder = (uint16_t)here;
    line->is_exclusive = true;
}

/* The VM's memory is its arena and then its preempted bytes. See backend.c. */
static bool is_in_vm(const struct task *task, const void *address)
{
    const struct guest *guest = task->vcpu_thread->guest;

    return (uintptr_t)address - (uintptr_t)guest->arena.header <
           guest->arena.bytes + (size_t)guest->job->vcpus * CACHE_LINE;
}

static void fetch(const void *address, bool writes)
{
    struct task *task = model.self;
    struct line *line = line_of(task, address);
    unsigned here = (unsigned)task->vcpu_thread->pcpu;

    task->spin.has_only_read &= !writes;
    if (line->holders[here / 64] >> here % 64 & 1 && (!writes || line->is_exclusive))
        return;

    uint64_t asked = model.now + task->debt;
    bool is_near = line->last_holder / costs.socket == here / costs.socket;

    line->last_holder = (uint16_t)here;
    line->busy_until = later(asked, line->busy_until) + jittered(is_near ? costs.near : costs.far);
    spend(line->busy_until - asked);
    if (writes) {
        memory_claim(task, address);
    } else {
        line->holders[here / 64] |= UINT64_C(1) << here % 64;
        line->is_exclusive = false;
    }
}

/* Memory outside the VM's costs nothing. All VMs and runs share a global, so it must not change. */
static void touch(const void *address, bool writes, const char *where)
{
    const struct task *task = model.self;
    bool is_on_stack = (uintptr_t)address - (uintptr_t)task->words < STACK_WORDS * sizeof(void *);
    static char text[200];

    if (is_in_vm(task, address)) {
        fetch(address, writes);
    } else if (writes && task->has_booted && !is_on_stack) {
        snprintf(text, sizeof text, "%s: the model cannot follow a write to a global variable",
                 where);
        cpu_fail(cpu_current(), text);
    }
}

uint64_t sim_access(enum access access, const void *address, size_t bytes, uint64_t value,
                    uint64_t expected, const char *where)
{
    uint64_t old = 0;

    if (access_is_barrier(access))
        model.self->debt += costs.atomic;
    if (access == ACCESS_FENCE)
        return 0;
    if (model.self) /* and not the harness, adding up */
        touch(address, access != ACCESS_LOAD, where);
    memcpy(&old, address, bytes);
    value = access_result(access, old, value);
    if (access_writes(access, old, expected))
        memcpy((void *)(uintptr_t)address, &value, bytes);
    return old;
}

void sim_plain_access(const void *address, size_t bytes, bool writes)
{
    (void)bytes;
    touch(address, writes, "a plain store");
}

uint64_t hint_load(const uint64_t *hint)
{
    return shared_load(hint);
}

void hint_store(uint64_t *hint, uint64_t value)
{
    shared_store(hint, value);
}

uint64_t cpu_clock(void)
{
    model.self->spin.has_only_read = false;
    if (model.self->debt > MOST_DEBT)
        spend(0);
    model.self->debt += costs.clock;
    return model.now + model.self->debt;
}

void do_work(uint64_t count)
{
    spend(count);
}

void cpu_delay(uint64_t cycles)
{
    spend(cycles);
}
