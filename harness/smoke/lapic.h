/* Lets the host side of a check change a register of a paused vCPU's local APIC. */
#pragma once

#include "harness/smoke/check.h"

#include <string.h>

static inline void set_apic_register(struct attempt *attempt, int fd, size_t offset, uint32_t value)
{
    struct kvm_lapic_state lapic;

    if (EXPECT_IOCTL(attempt, fd, KVM_GET_LAPIC, &lapic) < 0)
        return;
    memcpy(lapic.regs + offset, &value, sizeof value);
    EXPECT_IOCTL(attempt, fd, KVM_SET_LAPIC, &lapic);
}
