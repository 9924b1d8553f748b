/*
 * Defines the parts of KVM's interface that the events use and that old kernel headers, back to
 * Linux 5.4, lack.
 */
#pragma once

#include "vmm/uapi.h"

#ifndef KVM_CAP_X86_MSR_FILTER /* Linux 5.10 */
#define KVM_CAP_X86_MSR_FILTER 189
#define KVM_X86_SET_MSR_FILTER _IOW(KVMIO, 0xc6, struct kvm_msr_filter)

struct kvm_msr_filter {
    __u32 flags;
    __u64 ranges[16][3];
};
#endif

#ifndef KVM_CAP_SET_GUEST_DEBUG2 /* Linux 5.13 */
#define KVM_CAP_SET_GUEST_DEBUG2 195
#endif

#ifndef KVM_GUESTDBG_BLOCKIRQ /* Linux 5.15 */
#define KVM_GUESTDBG_BLOCKIRQ 0x00100000
#endif
