/* A paused vCPU waits in vcpu_run on its latch, which the kvm wake path has no other use for. */
#include "harness/session/pause.h"

#include "vmm/uapi.h"

#include <sys/ioctl.h>
#include <unistd.h>

enum { LOOK_EVERY_US = 50 };

static void begin_pause(struct runner *runner)
{
    shared_store(&runner->vcpu->pausing, 1);
    shared_store(&runner->vcpu->run->immediate_exit, 1);
    thread_alarm_now(&runner->thread); /* an alarm that comes early does nothing else */
}

static bool is_paused(const struct runner *runner)
{
    return latch_is_halted(&runner->guest->vm.latches[runner->id]) || runner_has_ended(runner);
}

static bool await_pause(const struct runner *asker, const struct runner *runner)
{
    while (!is_paused(runner) && !asker->vcpu->stopping)
        usleep(LOOK_EVERY_US);
    return !asker->vcpu->stopping;
}

bool pause_one(const struct runner *asker, struct runner *runner)
{
    begin_pause(runner);
    return await_pause(asker, runner);
}

/* Only the next KVM_RUN completes the asker's own OUT, and until then its state is not whole. */
static void complete_exit(const struct vcpu *vcpu)
{
    vcpu->run->immediate_exit = 1;
    ioctl(vcpu->fd, KVM_RUN, 0); /* always EINTR; any other error comes again at the next entry */
    vcpu->run->immediate_exit = 0;
}

bool pause_all(struct runner *asker)
{
    struct runner *first = asker->guest->runners;
    struct runner *end = first + asker->guest->job->vcpus;

    for (struct runner *runner = first; runner < end; runner++)
        if (runner != asker)
            begin_pause(runner);
    for (struct runner *runner = first; runner < end; runner++)
        if (runner != asker && !await_pause(asker, runner))
            return false;
    complete_exit(asker->vcpu);
    return true;
}

void resume_one(struct runner *runner)
{
    const struct vm *vm = &runner->guest->vm;

    shared_store(&runner->vcpu->pausing, 0);
    shared_store(&runner->vcpu->run->immediate_exit, 0);
    latch_kick(vm->latches, vm->config.vcpus, runner->id);
}

void resume_all(struct runner *asker)
{
    for (uint32_t id = 0; id < asker->guest->job->vcpus; id++)
        if (id != asker->id)
            resume_one(&asker->guest->runners[id]);
}
