/* Opens /dev/kvm and asks what it offers. Every ioctl that can fail goes through here. */
#include "vmm/kvm.h"

#include "vmm/uapi.h"

#include <asm/kvm_para.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { CPUID_ENTRIES = 256, VENDOR_AMD = 0x68747541, VENDOR_HYGON = 0x6f677948 };

bool kvm_vendor_is_amd(uint32_t ebx)
{
    return ebx == VENDOR_AMD || ebx == VENDOR_HYGON;
}

static void *do_nothing(void *argument)
{
    return argument;
}

/* KVM can fail for want of memory or of a thread. Then this process cannot have one either. */
static bool is_at_a_limit(void)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, do_nothing, NULL) != 0)
        return true;
    pthread_join(thread, NULL);
    return false;
}

int kvm_ioctl(int fd, unsigned long request, const char *name, uintptr_t argument,
              struct error *error)
{
    int result;

    do
        result = ioctl(fd, request, argument);
    while (result < 0 && errno == EINTR);
    if (result >= 0)
        return result;

    int cause = errno;

    if ((cause == ENOMEM || cause == EAGAIN) && !is_at_a_limit())
        error_set(error, ERROR_BROKE, "%s failed: %s", name, strerror(cause));
    else
        error_from_call(error, name, cause);
    errno = cause;
    return result;
}

static const char *open_remedy(int cause)
{
    switch (cause) {
    case ENOENT:
        return "enable virtualization in the firmware and load kvm_intel or kvm_amd (in a "
               "container, pass --device /dev/kvm)";
    case EACCES:
        return "join the kvm group and log in again";
    case EPERM:
        return "allow the device in this container or sandbox";
    default:
        return "check that kvm_intel or kvm_amd is loaded, and see dmesg";
    }
}

uint32_t kvm_extension(const struct kvm *kvm, unsigned long capability)
{
    int value = ioctl(kvm->fd, KVM_CHECK_EXTENSION, capability);

    return value > 0 ? (uint32_t)value : 0;
}

static bool read_features(struct kvm *kvm, struct error *error)
{
    int version = KVM_IOCTL(kvm->fd, KVM_GET_API_VERSION, 0, error);

    if (version < 0)
        return false;
    if (version != KVM_API_VERSION || !kvm_extension(kvm, KVM_CAP_IMMEDIATE_EXIT))
        return FAIL(error, ERROR_HOST, "its API is older than Linux 4.11's");

    int run_bytes = KVM_IOCTL(kvm->fd, KVM_GET_VCPU_MMAP_SIZE, 0, error);

    if (run_bytes < 0)
        return false;
    kvm->run_bytes = (size_t)run_bytes;
    kvm->max_vcpus = kvm_extension(kvm, KVM_CAP_MAX_VCPUS);
    kvm->has_stats = kvm_extension(kvm, KVM_CAP_BINARY_STATS_FD);
    kvm->has_halt_poll = kvm_extension(kvm, KVM_CAP_HALT_POLL);
    kvm->optional_exits = kvm_extension(kvm, KVM_CAP_X86_DISABLE_EXITS);

    kvm->cpuid = calloc(1, sizeof *kvm->cpuid + CPUID_ENTRIES * sizeof kvm->cpuid->entries[0]);
    if (!kvm->cpuid)
        return FAIL_CALL(error, "calloc", ENOMEM);
    kvm->cpuid->nent = CPUID_ENTRIES;
    if (KVM_IOCTL(kvm->fd, KVM_GET_SUPPORTED_CPUID, kvm->cpuid, error) < 0)
        return false;

    kvm->is_amd = kvm_vendor_is_amd(kvm->cpuid->entries[0].ebx); /* leaf 0 comes first */
    for (uint32_t i = 0; i < kvm->cpuid->nent; i++)
        if (kvm->cpuid->entries[i].function == KVM_CPUID_FEATURES)
            kvm->pv_features = kvm->cpuid->entries[i].eax;
    return true;
}

bool kvm_open(struct kvm *kvm, const char *path, struct error *error)
{
    *kvm = (struct kvm){.fd = open(path, O_RDWR | O_CLOEXEC)};
    if (kvm->fd < 0 && errno == EMFILE)
        return FAIL_CALL(error, "opening KVM", errno);
    if (kvm->fd < 0)
        return FAIL(error, ERROR_HOST, "cannot open %s: %s; %s, or use --emulate or --native", path,
                    strerror(errno), open_remedy(errno));

    if (read_features(kvm, error))
        return true;
    kvm_close(kvm);

    struct error cause = *error;

    if (cause.kind != ERROR_HOST)
        return false;
    return FAIL(error, ERROR_HOST,
                "%s is unusable: %s; check that it is KVM's device (character 10:232), or use "
                "--emulate or --native",
                path, cause.text);
}

void kvm_close(struct kvm *kvm)
{
    if (kvm->fd >= 0)
        close(kvm->fd);
    free(kvm->cpuid);
    *kvm = (struct kvm){.fd = -1};
}
