/* /dev/kvm itself: opening it, and what it offers. */
#pragma once

#include "vmm/error.h"

#include <stddef.h>
#include <stdint.h>

struct kvm_cpuid2;

struct kvm {
    int fd;
    uint32_t max_vcpus;
    size_t run_bytes;
    bool has_stats;
    bool has_halt_poll;
    uint32_t optional_exits; /* the KVM_X86_DISABLE_EXITS_ bits that it takes */
    bool is_amd;             /* or Hygon: VMMCALL and SVM's exit codes */
    uint32_t pv_features;    /* a bit for each KVM_FEATURE_ that it advertises */
    struct kvm_cpuid2 *cpuid;
};

bool kvm_open(struct kvm *kvm, const char *path, struct error *error);
void kvm_close(struct kvm *kvm);

bool kvm_vendor_is_amd(uint32_t ebx); /* of CPUID's leaf 0 */

/* What KVM_CHECK_EXTENSION says, or 0. */
uint32_t kvm_extension(const struct kvm *kvm, unsigned long capability);

/* Runs an ioctl and gives its result, or -1 and an error that names it. */
#define KVM_IOCTL(fd, request, argument, error) \
    kvm_ioctl(fd, request, #request, (uintptr_t)(argument), error)
int kvm_ioctl(int fd, unsigned long request, const char *name, uintptr_t argument,
              struct error *error);
