/*
 * A VM: one memory slot, a guest image and its vCPUs. Guest-physical memory holds, in order, the
 * page tables, the image, a block for each vCPU, and a data area that the caller fills.
 */
#pragma once

#include "hypercalls/latch.h"
#include "vmm/kvm.h"

struct vm_config {
    const void *image;
    size_t image_bytes;
    size_t data_bytes;
    uint8_t *memory; /* NULL, or that of a VM like this one, which must outlive it */
    uint32_t vcpus;
    uint32_t ring;
    bool kvm_wake;     /* an in-kernel LAPIC serves HLT and kicks; otherwise the VMM does */
    bool kicks_by_msi; /* the guest asks the VMM for each kick, and KVM delivers it */
    bool disable_pause_exits;
    bool disable_halt_exits;
    bool set_halt_poll;
    uint64_t halt_poll_ns;
};

struct vm {
    const struct kvm *kvm;
    struct vm_config config;
    int fd;
    int stats_fd; /* -1 before Linux 5.14 */
    uint8_t *memory;
    size_t memory_bytes;
    uint64_t data_address;
    struct vcpu *vcpus;
    uint32_t vcpus_created;
    struct latch *latches;
};

/* The vCPUs point back at *vm, so it must not move. A failure leaves nothing to destroy. */
bool vm_create(struct vm *vm, const struct kvm *kvm, const struct vm_config *config,
               struct error *error);
void vm_destroy(struct vm *vm);

/* Gives KVM the one memory slot, or changes its KVM_MEM_ flags. */
bool vm_set_slot(const struct vm *vm, uint32_t flags, struct error *error);

/*
 * On the kvm wake path: sends an MSI to the vCPU with this APIC id, if there is one. The delivery
 * mode "remote read" is how KVM_HC_KICK_CPU delivers its kick, so such an MSI is a kick too.
 */
#define MSI_KICK (3U << 8)
#define MSI_ADDRESS(id) (0xfee00000U | (id) % 256 << 12)
void vm_signal_msi(const struct vm *vm, uint32_t id, uint32_t data);

/* The one way from a guest address to a host pointer. NULL unless the whole range is memory. */
void *vm_pointer(const struct vm *vm, uint64_t address, size_t bytes);

uint64_t vm_vcpu_address(uint32_t id);
