/* Creates a VM in the order that KVM needs: memory, features, then vCPUs. */
#include "vmm/vm.h"

#include "hypercalls/abi.h"
#include "vmm/uapi.h"
#include "vmm/vcpu.h"
#include "vmm/x86.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

/* Three pages that Intel needs for itself, clear of memory and of the APIC. */
#define INTEL_TSS_ADDRESS 0xfffbd000U

void *vm_pointer(const struct vm *vm, uint64_t address, size_t bytes)
{
    if (address > vm->memory_bytes || bytes > vm->memory_bytes - address)
        return NULL;
    return vm->memory + address;
}

uint64_t vm_vcpu_address(uint32_t id)
{
    return ABI_IMAGE_BASE + ABI_IMAGE_BYTES + (uint64_t)id * ABI_VCPU_BYTES;
}

static bool check_image(const struct vm_config *config, struct error *error)
{
    struct abi_header header = {0};

    if (config->image_bytes >= sizeof header && config->image_bytes <= ABI_IMAGE_BYTES)
        memcpy(&header, config->image, sizeof header);
    if (header.magic != ABI_MAGIC)
        return FAIL(error, ERROR_BROKE, "not a spinvisor guest image");
    if (header.version != ABI_VERSION)
        return FAIL(error, ERROR_BROKE,
                    "the guest image has ABI version %u and the VMM %d; rebuild", header.version,
                    ABI_VERSION);
    return true;
}

static bool fill_memory(struct vm *vm, struct error *error)
{
    void *memory = mmap(NULL, vm->memory_bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    if (memory == MAP_FAILED)
        return FAIL_CALL(error, "mapping guest memory", errno);
    vm->memory = memory;
    /* The guest touches a few scattered pages. Huge ones would only cost time to clear. */
    madvise(memory, vm->memory_bytes, MADV_NOHUGEPAGE);
    memcpy(vm->memory + ABI_IMAGE_BASE, vm->config.image, vm->config.image_bytes);
    x86_build_page_tables(vm);
    return true;
}

bool vm_set_slot(const struct vm *vm, uint32_t flags, struct error *error)
{
    struct kvm_userspace_memory_region slot = {
        .flags = flags, .memory_size = vm->memory_bytes, .userspace_addr = (uintptr_t)vm->memory};

    return KVM_IOCTL(vm->fd, KVM_SET_USER_MEMORY_REGION, &slot, error) >= 0;
}

void vm_signal_msi(const struct vm *vm, uint32_t id, uint32_t data)
{
    struct kvm_msi msi = {.address_lo = MSI_ADDRESS(id), .address_hi = id & ~0xffU, .data = data};

    ioctl(vm->fd, KVM_SIGNAL_MSI, &msi); /* older kernels call it an error if no APIC takes it */
}

static bool create_memory(struct vm *vm, struct error *error)
{
    vm->data_address = vm_vcpu_address(vm->config.vcpus);
    vm->memory_bytes = (vm->data_address + vm->config.data_bytes + X86_LARGE_PAGE_BYTES - 1) &
                       ~(X86_LARGE_PAGE_BYTES - 1);
    if (vm->memory_bytes > X86_MAPPED_BYTES)
        return FAIL(error, ERROR_HOST, "a VM of %zu MiB is more than the VMM maps",
                    vm->memory_bytes >> 20);
    vm->memory = vm->config.memory;
    if (!vm->memory && !fill_memory(vm, error))
        return false;
    if (!vm_set_slot(vm, 0, error))
        return false;
    return KVM_IOCTL(vm->fd, KVM_SET_TSS_ADDR, INTEL_TSS_ADDRESS, error) >= 0;
}

#define ENABLE(vm, capability, value, error) enable(vm, capability, #capability, value, error)
static bool enable(const struct vm *vm, uint32_t capability, const char *name, uint64_t value,
                   struct error *error)
{
    struct kvm_enable_cap request = {.cap = capability, .args = {value}};

    return kvm_ioctl(vm->fd, KVM_ENABLE_CAP, name, (uintptr_t)&request, error) >= 0;
}

/* These must precede the first vCPU. The irqchip follows the slot to spare a grace period. */
static bool enable_features(const struct vm *vm, struct error *error)
{
    const struct vm_config *config = &vm->config;
    uint32_t unwanted = (config->disable_pause_exits ? KVM_X86_DISABLE_EXITS_PAUSE : 0U) |
                        (config->disable_halt_exits ? KVM_X86_DISABLE_EXITS_HLT : 0U);

    /* Older kernels accept a bit that they do not support. */
    if (unwanted & ~vm->kvm->optional_exits)
        return FAIL(error, ERROR_HOST, "this KVM cannot turn %s exits off for one VM",
                    config->disable_halt_exits ? "HLT" : "PAUSE");
    if (unwanted && !ENABLE(vm, KVM_CAP_X86_DISABLE_EXITS, unwanted, error))
        return false;
    if (!config->kvm_wake)
        return true;
    if (config->set_halt_poll && !ENABLE(vm, KVM_CAP_HALT_POLL, config->halt_poll_ns, error))
        return false;
    if (!ENABLE(vm, KVM_CAP_SPLIT_IRQCHIP, 0, error))
        return false;
    /* Without both x2APIC flags, id 255 is a broadcast and higher ids are cut to 8 bits. */
    return ENABLE(vm, KVM_CAP_X2APIC_API,
                  KVM_X2APIC_API_USE_32BIT_IDS | KVM_X2APIC_API_DISABLE_BROADCAST_QUIRK, error);
}

static bool create_vcpus(struct vm *vm, struct error *error)
{
    uint32_t count = vm->config.vcpus;

    vm->vcpus = calloc(count, sizeof *vm->vcpus);
    vm->latches = aligned_alloc(_Alignof(struct latch), count * sizeof *vm->latches);
    if (!vm->vcpus || !vm->latches)
        return FAIL_CALL(error, "calloc", ENOMEM);
    memset(vm->latches, 0, count * sizeof *vm->latches);
    for (; vm->vcpus_created < count; vm->vcpus_created++)
        if (!vcpu_create(&vm->vcpus[vm->vcpus_created], vm, vm->vcpus_created, error))
            return FAIL_IN(error, "vCPU %u", vm->vcpus_created);
    return true;
}

bool vm_create(struct vm *vm, const struct kvm *kvm, const struct vm_config *config,
               struct error *error)
{
    *vm = (struct vm){.kvm = kvm, .config = *config, .fd = -1, .stats_fd = -1};
    if (!check_image(config, error))
        return false;
    vm->fd = KVM_IOCTL(kvm->fd, KVM_CREATE_VM, 0, error);
    if (vm->fd < 0)
        goto fail;
    if (!create_memory(vm, error))
        goto fail;
    if (!enable_features(vm, error))
        goto fail;
    if (!create_vcpus(vm, error))
        goto fail;
    if (kvm->has_stats) {
        vm->stats_fd = KVM_IOCTL(vm->fd, KVM_GET_STATS_FD, 0, error);
        if (vm->stats_fd < 0)
            goto fail;
    }
    return true;
fail:
    vm_destroy(vm);
    return false;
}

void vm_destroy(struct vm *vm)
{
    for (uint32_t id = 0; id < vm->vcpus_created; id++)
        vcpu_destroy(&vm->vcpus[id]);
    if (vm->stats_fd >= 0)
        close(vm->stats_fd);
    if (vm->fd >= 0)
        close(vm->fd);
    if (vm->memory && !vm->config.memory)
        munmap(vm->memory, vm->memory_bytes);
    free(vm->vcpus);
    free(vm->latches);
    *vm = (struct vm){.fd = -1, .stats_fd = -1};
}
