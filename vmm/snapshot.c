/* Reads each vCPU's state out of KVM, and writes it back. */
#include "vmm/snapshot.h"

#include "vmm/uapi.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MSR_TSC = 0x10, FIRST_KVM_MSR = 0x4b564d00, KVM_MSRS = 0x100, MOST_LISTED_MSRS = 4096 };

struct vcpu_state {
    struct kvm_mp_state mp_state;
    struct kvm_regs regs;
    struct kvm_sregs sregs;
    struct kvm_lapic_state lapic;
    struct kvm_vcpu_events events;
    struct kvm_msr_entry msrs[1 + KVM_MSRS];
    size_t msr_count;
};

union msr_indices {
    struct kvm_msr_list list;
    uint8_t room[sizeof(struct kvm_msr_list) + MOST_LISTED_MSRS * sizeof(uint32_t)];
};

union one_msr {
    struct kvm_msrs list;
    uint8_t room[sizeof(struct kvm_msrs) + sizeof(struct kvm_msr_entry)];
};

bool msr_get(int vcpu_fd, uint32_t index, uint64_t *value)
{
    union one_msr msr = {.list.nmsrs = 1};

    msr.list.entries[0] = (struct kvm_msr_entry){.index = index};
    if (ioctl(vcpu_fd, KVM_GET_MSRS, &msr) != 1)
        return false;
    *value = msr.list.entries[0].data;
    return true;
}

bool msr_set(int vcpu_fd, uint32_t index, uint64_t value)
{
    union one_msr msr = {.list.nmsrs = 1};

    msr.list.entries[0] = (struct kvm_msr_entry){.index = index, .data = value};
    return ioctl(vcpu_fd, KVM_SET_MSRS, &msr) == 1;
}

/* Of those that KVM lists for saving, our guests change only the clock and KVM's own. */
static bool save_msrs(struct vcpu_state *state, int fd, const struct kvm_msr_list *listed,
                      struct error *error)
{
    for (uint32_t i = 0; i < listed->nmsrs; i++) {
        uint32_t index = listed->indices[i];
        uint64_t value;

        if (index != MSR_TSC && index - FIRST_KVM_MSR >= KVM_MSRS)
            continue;
        if (!msr_get(fd, index, &value))
            return FAIL(error, ERROR_BROKE, "KVM_GET_MSRS refuses %#x, which KVM lists", index);
        state->msrs[state->msr_count++] = (struct kvm_msr_entry){.index = index, .data = value};
    }
    return true;
}

/* The first ioctl acts on a pending INIT or SIPI, which changes what the others give. */
static bool save_vcpu(struct vcpu_state *state, int fd, struct error *error)
{
    if (KVM_IOCTL(fd, KVM_GET_MP_STATE, &state->mp_state, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_GET_REGS, &state->regs, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_GET_SREGS, &state->sregs, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_GET_LAPIC, &state->lapic, error) < 0)
        return false;
    return KVM_IOCTL(fd, KVM_GET_VCPU_EVENTS, &state->events, error) >= 0;
}

/* The special registers set the APIC's mode, and KVM_SET_REGS drops a pending exception. */
static bool restore_vcpu(const struct vcpu_state *state, int fd, struct error *error)
{
    if (KVM_IOCTL(fd, KVM_SET_MP_STATE, &state->mp_state, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_SET_REGS, &state->regs, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_SET_SREGS, &state->sregs, error) < 0)
        return false;
    if (KVM_IOCTL(fd, KVM_SET_LAPIC, &state->lapic, error) < 0)
        return false;
    for (const struct kvm_msr_entry *msr = state->msrs; msr < state->msrs + state->msr_count; msr++)
        if (!msr_set(fd, msr->index, msr->data))
            return FAIL(error, ERROR_BROKE, "KVM_SET_MSRS refuses the %#llx that MSR %#x had",
                        msr->data, msr->index);
    return KVM_IOCTL(fd, KVM_SET_VCPU_EVENTS, &state->events, error) >= 0;
}

bool snapshot_take(struct snapshot *snapshot, const struct vm *vm, struct error *error)
{
    union msr_indices listed = {.list.nmsrs = MOST_LISTED_MSRS};

    if (KVM_IOCTL(vm->kvm->fd, KVM_GET_MSR_INDEX_LIST, &listed, error) < 0)
        return false;
    snapshot->vcpus = calloc(vm->config.vcpus, sizeof *snapshot->vcpus);
    if (!snapshot->vcpus)
        return FAIL_CALL(error, "allocating a snapshot", errno);
    snapshot->count = vm->config.vcpus;
    for (uint32_t id = 0; id < snapshot->count; id++) {
        struct vcpu_state *state = &snapshot->vcpus[id];
        int fd = vm->vcpus[id].fd;

        if (!save_vcpu(state, fd, error) || !save_msrs(state, fd, &listed.list, error))
            return FAIL_IN(error, "saving vCPU %u", id);
    }
    return true;
}

void snapshot_free(struct snapshot *snapshot)
{
    free(snapshot->vcpus);
}

bool snapshot_restore(const struct snapshot *snapshot, const struct vm *vm, struct error *error)
{
    for (uint32_t id = 0; id < snapshot->count; id++)
        if (!restore_vcpu(&snapshot->vcpus[id], vm->vcpus[id].fd, error))
            return FAIL_IN(error, "restoring vCPU %u", id);
    return true;
}

void snapshot_kick_runnable(const struct snapshot *snapshot, const struct vm *vm)
{
    for (uint32_t id = 0; id < snapshot->count; id++)
        if (snapshot->vcpus[id].mp_state.mp_state == KVM_MP_STATE_RUNNABLE)
            vm_signal_msi(vm, id, MSI_KICK);
}

static bool replace_descriptor(int old_fd, int new_fd)
{
    return old_fd < 0 || dup3(new_fd, old_fd, O_CLOEXEC) >= 0;
}

/* No number or address changes, so a paused thread's signal handler may use them at any time. */
static bool take_over(const struct vm *old, const struct vm *new)
{
    for (uint32_t id = 0; id < old->config.vcpus; id++) {
        const struct vcpu *vcpu = &old->vcpus[id];

        if (!replace_descriptor(vcpu->fd, new->vcpus[id].fd))
            return false;
        if (!replace_descriptor(vcpu->stats_fd, new->vcpus[id].stats_fd))
            return false;
        if (mmap(vcpu->run, old->kvm->run_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                 vcpu->fd, 0) == MAP_FAILED)
            return false;
    }
    return replace_descriptor(old->fd, new->fd) && replace_descriptor(old->stats_fd, new->stats_fd);
}

bool snapshot_move(const struct snapshot *snapshot, const struct vm *vm, struct error *error)
{
    struct vm_config config = vm->config;
    struct vm new;

    config.memory = vm->memory;
    if (!vm_create(&new, vm->kvm, &config, error))
        return FAIL_IN(error, "creating the new VM");

    bool ok = snapshot_restore(snapshot, &new, error);

    if (ok && !take_over(vm, &new))
        ok = FAIL_CALL(error, "moving to the new VM", errno);
    vm_destroy(&new);
    return ok;
}
