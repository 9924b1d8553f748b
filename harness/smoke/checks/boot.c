/* Checks that KVM_RUN enters the guest on every vCPU: Documentation/virt/kvm/api.rst, "KVM_RUN". */
#include "harness/smoke/guest.h"

GUEST_PROGRAM(set_own_bit, uint64_t)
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
     .where = "kvm_arch_vcpu_ioctl_run, vcpu_enter_guest", .modes = EVERYWHERE,
     .program = &set_own_bit, .vcpus = 1},
    {"every vCPU runs", .promise = "eight vCPUs run, and share memory",
     .where = "kvm_arch_vcpu_ioctl_run, kvm_arch_vcpu_ioctl_set_mpstate", .modes = EVERYWHERE,
     .program = &set_own_bit, .vcpus = 8},
};
SMOKE_KIND(boot, checks);
#endif
