/* A vCPU and its exit loop. */
#pragma once

#include "vmm/vm.h"

#include <signal.h>

/* What the VMM itself saw. Only the vCPU's own thread writes them. */
struct vcpu_exits {
    uint64_t returns; /* from KVM_RUN, for any reason */
    uint64_t halts;
    uint64_t ports;
    uint64_t hypercalls; /* kicks and yields */
};

struct vcpu {
    struct vm *vm;
    uint32_t id;
    int fd;
    int stats_fd; /* -1 before Linux 5.14 */
    struct kvm_run *run;
    volatile sig_atomic_t stopping;
    volatile sig_atomic_t pausing; /* on the kvm path: after a signal, wait for its latch's kick */
    uint32_t sync_argument;
    bool lacked_instruction; /* its exception was #UD */
    bool lacked_page;        /* KVM_RUN failed with EFAULT */
    struct vcpu_exits exits;
    char apart[64]; /* keeps the next vCPU's counters off this one's cache line */
};

enum vcpu_event {
    VCPU_SERVED, /* vcpu_run then enters the guest again, and does not return */
    VCPU_SYNC,
    VCPU_DONE,
    VCPU_STOPPED,
    VCPU_EXCEPTION, /* from here on they come with an error */
    VCPU_FAULT,     /* a failed assertion, or an exit that makes no sense */
    VCPU_REFUSED,   /* this process has reached a limit */
};

bool vcpu_create(struct vcpu *vcpu, struct vm *vm, uint32_t id, struct error *error);
void vcpu_destroy(struct vcpu *vcpu);

/* Runs the guest and serves its halts, kicks and yields. */
enum vcpu_event vcpu_run(struct vcpu *vcpu, struct error *error);

/* Makes vcpu_run return for good. Call it from a signal handler on the vCPU's own thread. */
void vcpu_stop(struct vcpu *vcpu);

/* For a vCPU that is not in vcpu_run. Halted means with no kick pending. */
bool vcpu_read_halted(const struct vcpu *vcpu, bool *is_halted, struct error *error);
bool vcpu_read_rip(const struct vcpu *vcpu, uint64_t *rip, struct error *error);
