/*
 * Checks that KVM_GET_VCPU_EVENTS reads back what KVM_SET_VCPU_EVENTS has written, as a restore
 * requires: Documentation/virt/kvm/api.rst.
 */
#include "harness/smoke/guest.h"

GUEST_PROGRAM(just_start, char)
{
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

enum { PENDING_NMI = 1 };

/* A guest is in each of these states too briefly to be paused in it, so the VMM sets the states. */
#define FIELD(member) #member, offsetof(struct kvm_vcpu_events, member)
static const struct {
    const char *name;
    size_t offset;
    uint32_t flag; /* Without this flag, KVM must leave the field alone. */
} event_fields[] = {
    {FIELD(interrupt.shadow), KVM_VCPUEVENT_VALID_SHADOW},
    [PENDING_NMI] = {FIELD(nmi.pending), KVM_VCPUEVENT_VALID_NMI_PENDING},
    {FIELD(smi.latched_init), KVM_VCPUEVENT_VALID_SMM},
    {FIELD(nmi.masked), 0},
    {FIELD(nmi.injected), 0},
    {FIELD(interrupt.injected), 0},
    {FIELD(exception.injected), 0},
};

/* Writes one field with KVM_SET_VCPU_EVENTS, and returns whether the field then reads as set. */
static bool set_event(struct attempt *attempt, int fd, size_t field, uint8_t value, uint32_t valid)
{
    struct kvm_vcpu_events events = {
        .interrupt.nr = ABI_VECTOR_IPI, .exception.nr = UD_VECTOR, .flags = valid};
    uint8_t *byte = (uint8_t *)&events + event_fields[field].offset;

    *byte = value;
    EXPECT_IOCTL(attempt, fd, KVM_SET_VCPU_EVENTS, &events);
    EXPECT_IOCTL(attempt, fd, KVM_GET_VCPU_EVENTS, &events);
    if (events.interrupt.injected)
        expect(attempt, events.interrupt.nr == ABI_VECTOR_IPI, "interrupt.nr has changed");
    if (events.exception.injected)
        expect(attempt, events.exception.nr == UD_VECTOR, "exception.nr has changed");
    expect(attempt, (events.flags & valid) == valid, "%s is not marked valid",
           event_fields[field].name);
    return *byte;
}

static void check_events(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    for (size_t i = 0; session && i < COUNT_OF(event_fields); i++) {
        const char *name = event_fields[i].name;
        uint32_t flag = event_fields[i].flag;
        int fd = session->vcpu_threads[0].vcpu->fd;

        expect(attempt, set_event(attempt, fd, i, 1, flag), "%s was set, and reads as 0", name);
        if (flag)
            expect(attempt, set_event(attempt, fd, i, 0, 0), "%s was cleared without its flag",
                   name);

        bool is_still_set = set_event(attempt, fd, i, 0, flag);

        if (i != PENDING_NMI) /* check_withdrawn_nmi covers the pending NMI. */
            expect(attempt, !is_still_set, "%s was cleared, and is still set", name);
    }
}

static void check_withdrawn_nmi(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);

    if (!session)
        return;

    int fd = session->vcpu_threads[0].vcpu->fd;

    set_event(attempt, fd, PENDING_NMI, 1, KVM_VCPUEVENT_VALID_NMI_PENDING);
    EXPECT_BUG(attempt, BUG_VIRTUAL_NMI_NOT_CLEARED,
               !set_event(attempt, fd, PENDING_NMI, 0, KVM_VCPUEVENT_VALID_NMI_PENDING),
               "nmi.pending was cleared, and is still set");
}

static const struct check checks[] = {
    {"events read back as they were set",
     .promise = "each field does, and one without its flag is left alone",
     .where = "kvm_vcpu_ioctl_x86_get_vcpu_events, kvm_vcpu_ioctl_x86_set_vcpu_events",
     .modes = RING_0_KVM, .run = check_events, .program = &just_start, .vcpus = 1},
    {"the VMM can withdraw a pending NMI", .promise = "it is gone once nmi.pending is set to 0",
     .where = "kvm_vcpu_ioctl_x86_set_vcpu_events, kvm_get_nr_pending_nmis", .modes = RING_0_KVM,
     .run = check_withdrawn_nmi, .program = &just_start, .vcpus = 1},
};
SMOKE_KIND(restore, checks);
#endif
