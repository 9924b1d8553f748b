/*
 * Decides whether a known bug is excused on this host, from its processor and the age of its KVM.
 */
#include "harness/smoke/known_bug.h"

/* Returns whether the host may have this hardware feature. If that is unknown, it returns true. */
static bool may_have(const struct host *host, enum hardware hardware)
{
    if (hardware == ANY_HARDWARE)
        return true;
    if (host->interprets_ring0)
        return false;
    if (hardware == NEEDS_VIRTUAL_NMI)
        return host->virtual_nmi != 0;
    return host->apicv != 0 && host->is_amd == (hardware == NEEDS_AVIC);
}

/*
 * Returns the oldest Linux release that has this KVM's capabilities. Kernels such as RHEL's keep
 * their version number while they backport a newer KVM.
 */
static const char *oldest_possible_kvm(const struct kvm *kvm)
{
    static const struct {
        unsigned long capability;
        const char *release;
    } newest_first[] = {
        {238, "6.11"}, /* KVM_CAP_X86_GUEST_MODE */
        {232, "6.8"},  /* KVM_CAP_MEMORY_FAULT_INFO */
        {226, "6.3"},  /* KVM_CAP_PMU_EVENT_MASKED_EVENTS */
        {218, "6.0"},  /* KVM_CAP_X86_TRIPLE_FAULT_EVENT */
        {208, "5.17"}, /* KVM_CAP_XSAVE2 */
    };

    for (size_t i = 0; i < COUNT_OF(newest_first); i++)
        if (kvm_extension(kvm, newest_first[i].capability))
            return newest_first[i].release;
    return "2.6";
}

void classify_known_bug(struct attempt *attempt)
{
    struct outcome *outcome = &attempt->outcome;
    const struct host *host = attempt->host;
    const char *kvm_release = oldest_possible_kvm(&host->kvm);

    if (!may_have(host, bug_needs(outcome->bug))) {
        outcome->bug = BUG_NONE;
    } else if (!bug_is_excused(outcome->bug, host->names.release)) {
        outcome->is_todo |= bug_has_no_fix(outcome->bug) && !attempt->check->only_if_named;
    } else if (!bug_is_excused(outcome->bug, kvm_release)) {
        outcome->is_todo = true;
        error_prefix(&outcome->why, "this KVM is as new as Linux %s's, so it may have the fix",
                     kvm_release);
    } else {
        AUTO_FREE char *bug = bug_text(outcome->bug);
        AUTO_FREE char *why = formatted("this kernel has %s", bug);

        skip_failure(outcome, why);
    }
}
