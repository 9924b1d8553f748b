/* KVM_RUN enters the guest on every vCPU: Documentation/virt/kvm/api.rst, "KVM_RUN". */
#include "harness/smoke/guest.h"

GUEST_PROGRAM(answer_roll_call, uint64_t)
{
    uint64_t everyone = (UINT64_C(1) << worker->cpu.count) - 1;

    shared_or(data, UINT64_C(1) << worker->cpu.id);
    if (worker->cpu.id == 0)
        CPU_ASSERT_THAT(&worker->cpu, await_count(data, everyone), ==, everyone);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

static const struct check checks[] = {
    {"boot", .promise = "one vCPU runs a guest in long mode",
     .where = "kvm_arch_vcpu_ioctl_run, vcpu_enter_guest", .venues = EVERYWHERE,
     .program = &answer_roll_call, .vcpus = 1},
    {"every vCPU runs", .promise = "eight vCPUs run, and share memory",
     .where = "kvm_arch_vcpu_ioctl_run, kvm_arch_vcpu_ioctl_set_mpstate", .venues = EVERYWHERE,
     .program = &answer_roll_call, .vcpus = 8},
};
SMOKE_KIND(boot, checks);
#endif
