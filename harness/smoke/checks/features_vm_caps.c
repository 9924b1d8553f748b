/*
 * Checks the VM capabilities that affect halts and spinning: what KVM_CAP_X86_DISABLE_EXITS does,
 * and that KVM_ENABLE_CAP refuses bad arguments. See Documentation/virt/kvm/api.rst.
 */
#include "harness/smoke/pv_features.h"

GUEST_PROGRAM(read_cpuid_and_halt, uint32_t)
{
    *data = offered_features();
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_TIMER, worker_end_interrupt);
    worker->relies_on_sti = true;
    worker_set_timer(worker, 2000000, true);
    worker_idle(worker);
    worker_idle(worker);
    worker_set_timer(worker, 0, false);
}

#if __STDC_HOSTED__
#include "harness/smoke/check.h"

#include <unistd.h>

/*
 * Returns the feature bits of a new vCPU straight after its first KVM_SET_CPUID2. Later updates of
 * CPUID could hide a mistake in that first call.
 */
static uint32_t features_of_spare(struct attempt *attempt, const struct session *session,
                                  uint32_t shift)
{
    const struct kvm *kvm = &attempt->host->kvm;
    AUTO_FREE struct kvm_cpuid2 *cpuid = allocate(1, cpuid_bytes(kvm));
    int fd = create_spare_vcpu(attempt, session, shift / LEAF_GROUP);
    uint32_t features = 0;
    struct error error;

    if (fd < 0)
        return 0;
    cpuid->nent = kvm->cpuid->nent;
    if (expect_ok(attempt, set_cpuid(kvm, fd, 0, shift, &error), &error))
        EXPECT_IOCTL(attempt, fd, KVM_GET_CPUID2, cpuid);
    for (uint32_t i = 0; i < kvm->cpuid->nent; i++)
        if (cpuid->entries[i].function == KVM_CPUID_FEATURES + shift)
            features = cpuid->entries[i].eax;
    close(fd);
    return features;
}

/*
 * Runs the program with these exits disabled. Returns NULL if the check was skipped or has failed.
 */
static struct session *run_without_exits(struct attempt *attempt, uint32_t exits)
{
    struct plan plan = attempt_plan(attempt, 0);

    if (exits & ~attempt->host->kvm.optional_exits) {
        skip(attempt, FEATURE_NONE, "this KVM cannot turn those exits off");
        return NULL;
    }
    plan.vm.disable_halt_exits = exits & KVM_X86_DISABLE_EXITS_HLT;
    plan.vm.disable_pause_exits = exits & KVM_X86_DISABLE_EXITS_PAUSE;
    return attempt_run(attempt, &plan);
}

static void check_unhalt_withdrawn(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = run_without_exits(attempt, KVM_X86_DISABLE_EXITS_HLT);
    uint32_t expected = attempt->host->kvm.pv_features & ~BIT(PV_UNHALT);

    if (!session)
        return;

    uint32_t seen = *(const uint32_t *)session_data(session);

    EXPECT_BUG(attempt, BUG_UNHALT_STILL_OFFERED, seen == expected,
               "the guest read %#x in CPUID, not %#x", seen, expected);
    for (uint32_t shift = 0; shift <= LEAF_GROUP; shift += LEAF_GROUP) {
        seen = features_of_spare(attempt, session, shift);
        EXPECT_BUG(attempt, BUG_UNHALT_STILL_OFFERED, seen == expected,
                   "KVM_GET_CPUID2 gave %#x in leaf %#x, not %#x", seen, KVM_CPUID_FEATURES + shift,
                   expected);
    }
}

static void check_halt_exits(struct attempt *attempt)
{
    AUTO_SESSION struct session *without_halt =
        run_without_exits(attempt, KVM_X86_DISABLE_EXITS_HLT);

    if (without_halt)
        expect_stat(attempt, &without_halt->vcpu_threads[0], "halt_exits", 0);

    AUTO_SESSION struct session *without_pause =
        run_without_exits(attempt, KVM_X86_DISABLE_EXITS_PAUSE);

    if (without_pause)
        expect(attempt, stat_growth(attempt, &without_pause->vcpu_threads[0], "halt_exits") > 0,
               "with only PAUSE exits turned off, no HLT exited");
}

static void check_bad_arguments(struct attempt *attempt)
{
    const struct {
        const char *what;
        struct kvm_enable_cap request;
    } bad[] = {
        {"KVM_CAP_X86_DISABLE_EXITS took an unknown bit",
         {.cap = KVM_CAP_X86_DISABLE_EXITS, .args = {1U << 31}}},
        {"KVM_CAP_HALT_POLL took a limit past 32 bits",
         {.cap = KVM_CAP_HALT_POLL, .args = {UINT64_C(1) << 32}}},
        {"KVM_CAP_HALT_POLL took a flag", {.cap = KVM_CAP_HALT_POLL, .flags = 1}},
        {"KVM_CAP_X2APIC_API took an unknown bit", {.cap = KVM_CAP_X2APIC_API, .args = {1U << 31}}},
    };
    int fd = EXPECT_IOCTL(attempt, attempt->host->kvm.fd, KVM_CREATE_VM, 0);
    struct error error;

    if (fd < 0)
        return;
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        expect(attempt, KVM_IOCTL(fd, KVM_ENABLE_CAP, &bad[i].request, &error) < 0, "%s",
               bad[i].what);
    close(fd);
}

static const struct check checks[] = {
    {"no kick is offered without HLT exits",
     .promise = "KVM takes PV_UNHALT out of CPUID, and nothing else",
     .where = "kvm_hlt_in_guest, in cpuid.c", .run = check_unhalt_withdrawn,
     .program = &read_cpuid_and_halt, ONE_VCPU},
    {"HLT exits stop when disabled",
     .promise = "KVM_X86_DISABLE_EXITS_HLT stops them, and the bit for PAUSE does not",
     .where = "kvm_vm_ioctl_enable_cap, kvm_hlt_in_guest", .run = check_halt_exits,
     .program = &read_cpuid_and_halt, .needs_stats = true, .needs_hardware = true, ONE_VCPU},
    {"capabilities refuse bad arguments",
     .promise = "KVM_ENABLE_CAP fails for a bit or a limit that has no meaning",
     .where = "kvm_vm_ioctl_enable_cap, kvm_vm_ioctl_enable_cap_generic", .modes = RING_0_KVM,
     .run = check_bad_arguments},
};
SMOKE_KIND(features, checks);
#endif
