/*
 * Saving a VM's vCPUs and restoring them, with the ioctls that snapshots and live migration use.
 * Every vCPU must be paused. Memory stays where it is, and our guests have no FPU state.
 */
#pragma once

#include "vmm/vcpu.h"

struct snapshot {
    struct vcpu_state *vcpus;
    uint32_t count;
};

bool snapshot_take(struct snapshot *snapshot, const struct vm *vm, struct error *error);
void snapshot_free(struct snapshot *snapshot);
#define AUTO_SNAPSHOT __attribute__((cleanup(snapshot_free)))

bool snapshot_restore(const struct snapshot *snapshot, const struct vm *vm, struct error *error);

/* Restores it into a new VM, which takes over the old one's descriptors and memory. */
bool snapshot_move(const struct snapshot *snapshot, const struct vm *vm, struct error *error);

/*
 * No ioctl saves a kick that has come before its HLT. So after a restore, a VMM does well to kick
 * each vCPU that was saved as runnable. At worst that ends one halt early.
 */
void snapshot_kick_runnable(const struct snapshot *snapshot, const struct vm *vm);

/* A VMM's own access to one MSR. False, with no error, if KVM refuses it. */
bool msr_get(int vcpu_fd, uint32_t index, uint64_t *value);
bool msr_set(int vcpu_fd, uint32_t index, uint64_t value);
