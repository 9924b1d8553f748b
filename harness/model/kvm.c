/* guest/machine.h on the simulated host: halts and their polling, kicks, yields and PLE. */
#include "guest/machine.h"
#include "harness/model/model.h"

enum { FIRST_POLL_NS = 10000 };

static struct task *first_of_vm(const struct task *task)
{
    return &model.tasks[(uint32_t)task->vcpu_thread->thread.tid - task->vcpu_thread->id];
}

static struct task *sibling(const struct task *task, uint32_t id)
{
    return id < task->vcpu_thread->guest->job->vcpus ? first_of_vm(task) + id : NULL;
}

static bool is_ready(const struct task *task)
{
    return task && task->entity.is_runnable && task != task->pcpu->current;
}

/* KVM's is directed, and does nothing unless another task wants this pCPU. The VMM's is blind. */
static void yield_to(struct task *task, struct task *target)
{
    if (!model.session->plan.vm.kvm_wake)
        scheduler_yield(task, NULL);
    else if (is_ready(target) && !scheduler_is_alone(task))
        scheduler_yield(task, target);
}

/* KVM doubles its poll when a longer one would have caught the wake, and halves it otherwise. */
static void adapt_poll(struct task *task, uint64_t halted, uint64_t most)
{
    if (halted > most)
        task->poll = task->poll / 2 < FIRST_POLL_NS ? 0 : task->poll / 2;
    else if (halted > task->poll)
        task->poll = earlier(most, later(FIRST_POLL_NS, 2 * task->poll));
}

void machine_halt(void *machine, bool let_interrupts_in)
{
    const struct vm_config *vm = &model.session->plan.vm;
    uint64_t most_poll = vm->set_halt_poll ? vm->halt_poll_ns : costs.halt_poll;
    struct task *task = machine;

    (void)let_interrupts_in;
    task->halts++;
    spend(jittered(costs.halt / 2));

    uint64_t began = model.now;
    uint64_t limit = task->halt_limit ? task->halt_limit : NEVER;
    uint64_t poll = earlier(limit, vm->kvm_wake ? task->poll : most_poll);

    task->is_polling = !task->is_kicked && poll && scheduler_is_alone(task);
    if (task->is_polling)
        spend(poll);
    task->is_polling = false;
    if (!task->is_kicked && model.now - began < limit) {
        task->alarm = task->halt_limit ? began + limit : 0;
        scheduler_sleep(task);
        await_pcpu();
    }
    task->is_kicked = false;
    adapt_poll(task, model.now - began, most_poll);
    spend(jittered(costs.halt / 2));
}

void machine_kick(void *machine, uint32_t id)
{
    struct task *task = machine;
    struct task *target = sibling(task, id);

    task->hypercalls++;
    spend(jittered(costs.exit / 2));

    bool was_asleep = target && !target->entity.is_runnable;

    task->pcpu->until = model.now + jittered(costs.exit / 2 + (was_asleep ? costs.kick : 0));
    if (target)
        target->is_kicked = true;
    if (target && target->is_polling && target == target->pcpu->current) {
        target->pcpu->until = model.now;
        pcpu_changed(target->pcpu);
    }
    if (was_asleep)
        scheduler_wake(target);
    if (model.session->plan.vm.kvm_wake && task == task->pcpu->current)
        yield_to(task, target);
    await_pcpu();
}

void machine_yield(void *machine, uint32_t id)
{
    struct task *task = machine;

    task->hypercalls++;
    spend(jittered(costs.exit / 2));
    task->pcpu->until = model.now + jittered(costs.exit / 2);
    yield_to(task, sibling(task, id));
    await_pcpu();
}

/* In turn from the last that was boosted. One that itself left by PLE is passed over once. */
void kvm_on_spin(struct task *task)
{
    struct task *first = first_of_vm(task);
    uint32_t count = task->vcpu_thread->guest->job->vcpus;

    task->ple_exits++;
    task->ple_window = earlier(2 * task->ple_window, SECOND_NS);
    task->pcpu->until += jittered(costs.exit);
    for (uint32_t i = 1; i <= count; i++) {
        struct task *other = first + (first->last_boosted + i) % count;

        if (!is_ready(other))
            continue;
        if (other->left_by_ple) {
            other->left_by_ple = false;
            continue;
        }
        first->last_boosted = other->vcpu_thread->id;
        scheduler_yield(task, other);
        task->left_by_ple = task != task->pcpu->current;
        return;
    }
}

uint8_t *machine_preempted_byte(void *machine, uint32_t id)
{
    return first_of_vm(machine)[id].preempted_byte;
}

uint64_t machine_steal_ns(void *machine)
{
    struct task *task = machine;

    task->spin.has_only_read = false;
    return task->steal_ns;
}

void machine_limit_halts(void *machine, uint32_t ns)
{
    ((struct task *)machine)->halt_limit = ns;
}

struct cpu *cpu_current(void)
{
    return &model.self->vcpu_thread->worker->cpu;
}

void machine_ready(void *machine)
{
    ((struct task *)machine)->has_booted = true;
    spend(random_below(&model.random, 1000));
}

void machine_fail(void *machine, const char *text, const void *rip, const uint64_t *values)
{
    struct vcpu_thread *vcpu_thread = ((struct task *)machine)->vcpu_thread;

    (void)values;
    error_set(&vcpu_thread->fault, ERROR_BROKE, "assertion failed at RIP %p: %s", rip, text);
    vcpu_thread->end = VCPU_THREAD_FAULT;
    model.session->aborted = true;
    for (;;)
        spend(0);
}

void machine_write_msr(void *machine, uint32_t msr, uint64_t value)
{
    (void)value;
    (void)msr;
    machine_fail(machine, "the model has no LAPIC", NULL, NULL);
}

void machine_mask_interrupts(void *machine, bool masked)
{
    machine_write_msr(machine, 0, masked);
}

void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets)
{
    machine_write_msr(machine, first_id, (uint64_t)targets);
}
