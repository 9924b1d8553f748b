/* Calls the ioctls with which the VMM wakes, halts or interrupts the sleeper. */
#include "harness/smoke/vmm_action.h"

static void change_events(struct attempt *attempt, int fd, enum vmm_action action)
{
    struct kvm_vcpu_events events;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_VCPU_EVENTS, &events) < 0)
        return;
    if (action == UNBLOCK_NMIS) {
        events.nmi.masked = false;
        events.nmi.pending = 0; /* KVM must ignore this field, because its flag is cleared. */
        events.flags &= ~(uint32_t)KVM_VCPUEVENT_VALID_NMI_PENDING;
    } else if (action == RAISE_EXCEPTION) {
        events.exception.pending = true;
        events.exception.nr = DE_VECTOR;
    }
    EXPECT_IOCTL(attempt, fd, KVM_SET_VCPU_EVENTS, &events);
}

uint64_t do_vmm_action(struct attempt *attempt, struct vcpu_thread *caller, uint64_t action)
{
    const struct vm *vm = &caller->guest->vm;
    int fd = vm->vcpus[SLEEPER].fd;
    struct kvm_interrupt extint = {ABI_VECTOR_IPI};
    struct kvm_mp_state state = {action == SET_HALTED ? KVM_MP_STATE_HALTED
                                                      : KVM_MP_STATE_RUNNABLE};

    if (action == SEND_MSI)
        vm_signal_msi(vm, SLEEPER, ABI_VECTOR_IPI);
    else if (action == SEND_NMI)
        EXPECT_IOCTL(attempt, fd, KVM_NMI, 0);
    else if (action == SEND_EXTINT)
        EXPECT_IOCTL(attempt, fd, KVM_INTERRUPT, &extint);
    else if (action == SET_RUNNABLE || action == SET_HALTED)
        EXPECT_IOCTL(attempt, fd, KVM_SET_MP_STATE, &state);
    else
        change_events(attempt, fd, (enum vmm_action)action);
    return 0;
}
