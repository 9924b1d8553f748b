/*
 * KVM's interface, with what kernel headers as old as Linux 5.4's lack. These numbers are ABI.
 * Whether the running kernel has a feature is found out at run time.
 */
#pragma once

#include <linux/kvm.h>

#ifndef KVM_CAP_HALT_POLL /* Linux 5.8 */
#define KVM_CAP_HALT_POLL 182
#endif

#ifndef KVM_CAP_ENFORCE_PV_FEATURE_CPUID /* Linux 5.10 */
#define KVM_CAP_ENFORCE_PV_FEATURE_CPUID 190
#endif

#ifndef KVM_CAP_BINARY_STATS_FD /* Linux 5.14 */
#define KVM_CAP_BINARY_STATS_FD 203
#define KVM_GET_STATS_FD _IO(KVMIO, 0xce)
#define KVM_STATS_TYPE_MASK 0xf
#define KVM_STATS_TYPE_INSTANT 1
#define KVM_STATS_TYPE_PEAK 2

struct kvm_stats_header {
    __u32 flags, name_size, num_desc, id_offset, desc_offset, data_offset;
};

struct kvm_stats_desc {
    __u32 flags;
    __s16 exponent;
    __u16 size;
    __u32 offset, bucket_size;
};
#endif

#ifndef KVM_VCPU_TSC_CTRL /* Linux 5.16 */
#define KVM_VCPU_TSC_CTRL 0
#define KVM_VCPU_TSC_OFFSET 0
#endif
