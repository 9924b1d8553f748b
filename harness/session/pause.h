/*
 * Pauses and resumes vCPUs as a VMM does, so that the caller can issue ioctls on them. These
 * functions work only on the kvm wake path, where KVM itself handles halts and kicks. They run on a
 * vCPU thread, which is passed as `caller`.
 */
#pragma once

#include "harness/session/session.h"

/*
 * pause_one pauses one vCPU, and pause_all pauses all other vCPUs of the caller's VM. Both wait
 * until the vCPUs have paused, and return false if the session ends first. A vCPU that has finished
 * counts as paused.
 */
bool pause_one(const struct vcpu_thread *caller, struct vcpu_thread *vcpu_thread);
bool pause_all(struct vcpu_thread *caller);

void resume_one(struct vcpu_thread *vcpu_thread);
void resume_all(struct vcpu_thread *caller);
