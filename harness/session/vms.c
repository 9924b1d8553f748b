/* The back end that runs each guest in a real KVM VM. */
#include "harness/session/backend.h"
#include "harness/session/internal.h"

extern const uint8_t guest_image[];
extern const size_t guest_image_bytes;

static bool describe_stats(struct session *session, const struct vm *vm, struct error *error)
{
    if (!stats_describe(&session->vcpu_stats, vm->vcpus[0].stats_fd, error))
        return false;
    return stats_describe(&session->vm_stats, vm->stats_fd, error);
}

static void *create_guest(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error)
{
    const struct kvm *kvm = &session->host->kvm;
    struct vm_config config = session->plan.vm;

    config.image = guest_image;
    config.image_bytes = guest_image_bytes;
    config.data_bytes = bytes;
    config.vcpus = guest->job->vcpus;
    if (!vm_create(&guest->vm, kvm, &config, error)) {
        error_prefix(error, "cannot create a VM");
        return NULL;
    }
    if (guest == session->guests && kvm->has_stats && !describe_stats(session, &guest->vm, error)) {
        vm_destroy(&guest->vm);
        return NULL;
    }
    return vm_pointer(&guest->vm, guest->vm.data_address, bytes);
}

static void destroy_guest(struct guest *guest)
{
    vm_destroy(&guest->vm);
}

/*
 * Each vCPU needs descriptors for itself, its KVM statistics, a perf counter and a schedstat file.
 */
static const struct backend vm_backend = {.descriptors_per_vcpu = 4,
                                          .create_guest = create_guest,
                                          .destroy_guest = destroy_guest,
                                          .run = session_supervise};

const struct backend *backend_for(const struct plan *plan)
{
    return plan->native ? &native_backend : &vm_backend;
}
