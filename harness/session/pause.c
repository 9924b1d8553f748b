/*
 * Pauses and resumes vCPUs. A paused vCPU sleeps in vcpu_run on its latch, which is a futex. The
 * latch is free for this purpose, because the kvm wake path does not use it for halts.
 */
#include "harness/session/pause.h"

#include "vmm/uapi.h"

#include <sys/ioctl.h>
#include <unistd.h>

enum { POLL_INTERVAL_US = 50 };

static void begin_pause(struct vcpu_thread *vcpu_thread)
{
    shared_store(&vcpu_thread->vcpu->pausing, 1);
    shared_store(&vcpu_thread->vcpu->run->immediate_exit, 1);
    /*
     * The signal forces the vCPU out of KVM_RUN. An alarm that is not yet due has no other effect.
     */
    thread_alarm_now(&vcpu_thread->thread);
}

static bool is_paused(const struct vcpu_thread *vcpu_thread)
{
    return latch_is_halted(&vcpu_thread->guest->vm.latches[vcpu_thread->id]) ||
           vcpu_thread_has_ended(vcpu_thread);
}

static bool await_pause(const struct vcpu_thread *caller, const struct vcpu_thread *vcpu_thread)
{
    while (!is_paused(vcpu_thread) && !caller->vcpu->stopping)
        usleep(POLL_INTERVAL_US);
    return !caller->vcpu->stopping;
}

bool pause_one(const struct vcpu_thread *caller, struct vcpu_thread *vcpu_thread)
{
    begin_pause(vcpu_thread);
    return await_pause(caller, vcpu_thread);
}

/*
 * The caller's vCPU has exited on an OUT instruction, which KVM completes only in the next KVM_RUN.
 * Until then, the vCPU's state is inconsistent.
 */
static void complete_exit(const struct vcpu *vcpu)
{
    vcpu->run->immediate_exit = 1;
    /* Ignore the result. EINTR is expected, and any other error will recur at the next KVM_RUN. */
    ioctl(vcpu->fd, KVM_RUN, 0);
    vcpu->run->immediate_exit = 0;
}

bool pause_all(struct vcpu_thread *caller)
{
    struct vcpu_thread *first = caller->guest->vcpu_threads;
    struct vcpu_thread *end = first + caller->guest->job->vcpus;

    for (struct vcpu_thread *vcpu_thread = first; vcpu_thread < end; vcpu_thread++)
        if (vcpu_thread != caller)
            begin_pause(vcpu_thread);
    for (struct vcpu_thread *vcpu_thread = first; vcpu_thread < end; vcpu_thread++)
        if (vcpu_thread != caller && !await_pause(caller, vcpu_thread))
            return false;
    complete_exit(caller->vcpu);
    return true;
}

void resume_one(struct vcpu_thread *vcpu_thread)
{
    const struct vm *vm = &vcpu_thread->guest->vm;

    shared_store(&vcpu_thread->vcpu->pausing, 0);
    shared_store(&vcpu_thread->vcpu->run->immediate_exit, 0);
    latch_kick(vm->latches, vm->config.vcpus, vcpu_thread->id);
}

void resume_all(struct vcpu_thread *caller)
{
    for (uint32_t id = 0; id < caller->guest->job->vcpus; id++)
        if (id != caller->id)
            resume_one(&caller->guest->vcpu_threads[id]);
}
