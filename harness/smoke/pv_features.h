/*
 * Lists KVM's paravirtual MSRs and hypercalls, and has the helpers that the features checks share.
 * See cpuid.rst, msr.rst and hypercalls.rst in Documentation/virt/kvm/x86.
 */
#pragma once

#include "harness/smoke/guest.h"

#include <cpuid.h>

#define BIT(feature) (1U << KVM_FEATURE_##feature)
#define NAMED(constant) #constant, constant

/*
 * Each row is an MSR and a valid value for it. No value enables its feature, so the address in a
 * value need not be memory that KVM may write.
 */
static const struct pv_msr {
    const char *name;
    uint32_t index;
    uint32_t feature;
    uint32_t also_needs; /* Further features that a write of this value needs. */
    uint64_t value;
    uint64_t reserved;
} msrs[] = {
    {NAMED(MSR_KVM_STEAL_TIME), BIT(STEAL_TIME), .value = 0x7040, .reserved = 0x3e},
    {NAMED(MSR_KVM_POLL_CONTROL), BIT(POLL_CONTROL), .value = 0, .reserved = ~UINT64_C(1)},
    {NAMED(MSR_KVM_POLL_CONTROL), BIT(POLL_CONTROL), .value = 1},
    {NAMED(MSR_KVM_PV_EOI_EN), BIT(PV_EOI), .value = 0x7084, .reserved = 0x2},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), .value = 0x70c2, .reserved = 0x30},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), BIT(ASYNC_PF_VMEXIT), .value = 0x70c4},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), BIT(ASYNC_PF_INT), .value = 0x70c8},
    {NAMED(MSR_KVM_ASYNC_PF_INT), BIT(ASYNC_PF_INT), .value = 0x55, .reserved = ~UINT64_C(0xff)},
    {NAMED(MSR_KVM_ASYNC_PF_ACK), BIT(ASYNC_PF_INT), .value = 0},
    {NAMED(MSR_KVM_WALL_CLOCK), BIT(CLOCKSOURCE), .value = 0},
    {NAMED(MSR_KVM_SYSTEM_TIME), BIT(CLOCKSOURCE), .value = 0x7100},
    {NAMED(MSR_KVM_WALL_CLOCK_NEW), BIT(CLOCKSOURCE2), .value = 0},
    {NAMED(MSR_KVM_SYSTEM_TIME_NEW), BIT(CLOCKSOURCE2), .value = 0x7140},
};

enum { UNUSED_APIC_ID = 0x7ff };

/* Each of these hypercalls returns 0 if KVM handles it. None of them reaches a vCPU. */
static const struct pv_call {
    const char *name;
    struct hypercall call;
    uint32_t feature;
} calls[] = {
    {"KVM_HC_KICK_CPU", {HC_KVM_KICK_CPU, {0, UNUSED_APIC_ID}}, BIT(PV_UNHALT)},
    {"KVM_HC_SEND_IPI", {HC_KVM_SEND_IPI, {0, 0, 0, ABI_VECTOR_IPI}}, BIT(PV_SEND_IPI)},
    {"KVM_HC_SCHED_YIELD", {HC_KVM_SCHED_YIELD, {UNUSED_APIC_ID}}, BIT(PV_SCHED_YIELD)},
    {"KVM_HC_VAPIC_POLL_IRQ", {.number = 1}, 0},
};

enum {
    MSRS = sizeof msrs / sizeof *msrs,
    CALLS = sizeof calls / sizeof *calls,
};

static inline uint32_t offered_features(void)
{
    uint32_t eax, ebx, ecx, edx;

    __cpuid(KVM_CPUID_FEATURES, eax, ebx, ecx, edx);
    return eax;
}

/* This program stores the feature bits that the guest sees in CPUID, and then halts on a timer. */
extern const struct program read_cpuid_and_halt;

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#include <string.h>

#define ONE_VCPU .modes = RING_0_KVM, .vcpus = 1

enum { LEAF_GROUP = 0x100 }; /* each hypervisor's leaves start at a multiple of this */

static inline size_t cpuid_bytes(const struct kvm *kvm)
{
    return sizeof *kvm->cpuid + kvm->cpuid->nent * sizeof *kvm->cpuid->entries;
}

/*
 * Sets KVM's supported CPUID without the `hidden` features. `shift` moves KVM's leaves up, as a VMM
 * does to make room for Hyper-V's.
 */
static inline bool set_cpuid(const struct kvm *kvm, int fd, uint32_t hidden, uint32_t shift,
                             struct error *error)
{
    AUTO_FREE struct kvm_cpuid2 *cpuid =
        memcpy(allocate(1, cpuid_bytes(kvm)), kvm->cpuid, cpuid_bytes(kvm));

    for (struct kvm_cpuid_entry2 *leaf = cpuid->entries; leaf < cpuid->entries + cpuid->nent;
         leaf++) {
        if (leaf->function == KVM_CPUID_FEATURES)
            leaf->eax &= ~hidden;
        if (leaf->function == KVM_CPUID_SIGNATURE)
            leaf->eax += shift;
        if (leaf->function == KVM_CPUID_SIGNATURE || leaf->function == KVM_CPUID_FEATURES)
            leaf->function += shift;
    }
    return KVM_IOCTL(fd, KVM_SET_CPUID2, cpuid, error) >= 0;
}

static inline bool is_offered(const struct attempt *attempt, uint32_t features)
{
    return (attempt->host->kvm.pv_features & features) == features;
}

/*
 * Creates a vCPU that has never run and has no CPUID, and returns its file descriptor. On error, it
 * fails the check and returns -1.
 */
static inline int create_spare_vcpu(struct attempt *attempt, const struct session *session,
                                    uint32_t number)
{
    return EXPECT_IOCTL(attempt, session->guests[0].vm.fd, KVM_CREATE_VCPU,
                        session->vcpu_thread_count + number);
}
#endif
