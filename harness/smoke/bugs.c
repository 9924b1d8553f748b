/* The known bugs, and the releases that fixed them. */
#include "harness/smoke/bugs.h"

#include "harness/base/memory.h"

#include <stdlib.h>

struct release {
    unsigned major, minor, patch;
};

/*
 * Some fixes never reached every long-term series, so a fully updated older kernel can still have
 * the bug. Those bugs have skip_if_older, and on a kernel older than the fix their failure becomes
 * a skip.
 *
 * A failure also becomes a skip if its bug has no fix and comes with a processor feature, because
 * every host with that feature has the bug.
 */
static const struct {
    const char *name, *effect;
    /* These identify the fix. They are NULL if mainline has no fix. */
    const char *commit, *subject;
    const char *also; /* NULL, or another commit that the fix needs */
    enum hardware needs;
    struct release fixed_in;
    bool skip_if_older;
    struct release backports[2]; /* stable releases that are known to have the fix */
} bugs[BUGS] = {
    [BUG_SAME_VCPU_BOOSTED] =
        {"same-vcpu-boosted",
         "A preempted lock holder can be passed over again and again, while the other vCPUs spin.",
         "32bd348be3fa", "KVM: Fix last_boosted_vcpu index assignment bug", .fixed_in = {6, 19, 0}},
    [BUG_YIELD_TARGET_IGNORED] =
        {"yield-target-ignored",
         "A yield gives the pCPU to any vCPU, so the one that others wait for runs late.",
         "2a77e4be12cb", "sched/fair: Untangle NEXT_BUDDY and pick_next_task()",
         .fixed_in = {6, 14, 0}},
    [BUG_PREEMPTED_IN_SLEEP] =
        {"preempted-in-sleep",
         "The guest takes idle vCPUs for preempted ones, and keeps tasks away from them.",
         "54aa83c90198", "KVM: x86: do not set st->preempted when going back to user space",
         .fixed_in = {5, 19, 0}},
    [BUG_PREEMPTED_IN_MID_INSTRUCTION] =
        {"preempted-in-mid-instruction", "The guest can skip a TLB flush that a vCPU still needed.",
         "6cd88243c7e0",
         "KVM: x86: do not report a vCPU as preempted outside instruction boundaries",
         .fixed_in = {5, 19, 0}},
    [BUG_PREEMPTED_OUTSIDE_RUN] =
        {"preempted-outside-run",
         "A vCPU that the VMM has paused can read as preempted, so yields to it are wasted.",
         "118964562969", "KVM: Mark a vCPU as preempted/ready iff it's scheduled out while running",
         .fixed_in = {6, 11, 0}, .skip_if_older = true},
    [BUG_EVENTS_END_HALT] = {"events-end-halt",
                             "A halted vCPU wakes for no reason when the VMM restores its events.",
                             "6231c9e1a9f3",
                             "KVM: x86: make KVM_REQ_NMI request iff NMI pending for vcpu",
                             .fixed_in = {6, 8, 0}},
    [BUG_SECOND_NMI_LOST] = {"second-nmi-lost",
                             "A guest that is restored with two NMIs pending takes only one.",
                             "ab2ee212a57b",
                             "KVM: x86: Save/restore all NMIs when multiple NMIs are pending",
                             .fixed_in = {6, 4, 0}, .skip_if_older = true},
    [BUG_TIMER_RESTARTED] =
        {"timer-restarted", "After a restore, the APIC timer starts over and fires late.",
         "24647e0a39b6", "KVM: x86: Return updated timer current count register from KVM_GET_LAPIC",
         .fixed_in = {5, 8, 0}, .skip_if_older = true},
    [BUG_EXPIRED_TIMER_RESTARTED] =
        {"expired-timer-restarted",
         "A timer that ran out during a restore fires a whole period late.", "8e6ed96cdd50",
         "KVM: x86: fire timer when it is migrated and expired, and in oneshot mode",
         .fixed_in = {6, 3, 0}, .skip_if_older = true},
    [BUG_UNHALT_STILL_OFFERED] =
        {"unhalt-still-offered",
         "A guest without HLT exits can use paravirtual locks, whose kicks cannot wake it.",
         "4736d85f0d18", "KVM: x86: Use actual kvm_cpuid.base for clearing KVM_FEATURE_PV_UNHALT",
         .fixed_in = {6, 9, 0}, .skip_if_older = true},
    [BUG_MOVED_LEAVES_MISSED] =
        {"moved-leaves-missed",
         "A guest that also sees Hyper-V's CPUID can be refused KVM's features.", "760849b1476c",
         "KVM: x86: Make sure KVM_CPUID_FEATURES really are KVM_CPUID_FEATURES",
         .fixed_in = {5, 16, 0}, .skip_if_older = true},
    [BUG_HIDDEN_MSR_REFUSED] =
        {"hidden-msr-refused",
         "A guest with a hidden paravirtual feature can fail to be saved or restored.",
         "5bb9ac186512",
         "KVM: x86: Return \"unsupported\" instead of \"invalid\" on access to unsupported PV MSR",
         .also = "44dd0f5732b4 of Linux 6.12", .fixed_in = {7, 0, 0}, .skip_if_older = true,
         .backports = {{6, 12, 75}, {6, 19, 6}}},
    [BUG_RESERVED_COMMAND_BITS] =
        {"reserved-icr-bits-accepted",
         "An IPI with reserved bits is sent, where a processor would raise #GP.", "71bf395a276f",
         "KVM: x86: Enforce x2APIC's must-be-zero reserved ICR bits", .fixed_in = {6, 12, 0},
         .skip_if_older = true},
    [BUG_POLL_LIMIT_LATE] = {"poll-limit-late",
                             "One halt still polls for the old time after its limit was lowered.",
                             "97b6847ac10b",
                             "KVM: Cap vcpu->halt_poll_ns before halting rather than after",
                             .fixed_in = {6, 1, 0}, .skip_if_older = true},
    [BUG_KICK_LOST_ON_PAGE_IN] =
        {.name = "kick-lost-on-page-in",
         .effect = "A vCPU that waits for a paravirtual spinlock can sleep for ever when the host "
                   "pages guest memory in, and the guest then hangs."},
    [BUG_KICK_LOST_ON_WRITE_BACK] = {.name = "kick-lost-on-write-back",
                                     .effect =
                                         "A vCPU that waits for a paravirtual spinlock can sleep "
                                         "for ever when the VMM writes its MP state back."},
    [BUG_KICK_LOST_IN_NEW_VM] = {.name = "kick-lost-in-new-vm",
                                 .effect = "A vCPU that waits for a paravirtual spinlock can sleep "
                                           "for ever after a snapshot or a live migration."},
    [BUG_VIRTUAL_NMI_NOT_CLEARED] =
        {.name = "virtual-nmi-not-cleared",
         .effect = "A guest takes an NMI that the VMM has withdrawn, or takes one twice when the "
                   "VMM writes its events back.",
         .needs = NEEDS_VIRTUAL_NMI},
    [BUG_VIRTUAL_NMI_ENDS_NO_HALT] =
        {.name = "virtual-nmi-ends-no-halt",
         .effect = "A halted vCPU sleeps on, although it has an NMI that it could take.",
         .needs = NEEDS_VIRTUAL_NMI},
    [BUG_AVIC_BROADCAST_WAKES_NOBODY] =
        {.name = "avic-broadcast-wakes-nobody",
         .effect = "Halted vCPUs sleep through an IPI to the logical broadcast address.",
         .needs = NEEDS_AVIC},
    [BUG_ICR_DESTINATION_LOST] =
        {"icr-destination-lost", "The x2APIC's command register reads without its destination.",
         "a57a31684d7b", "KVM: x86: Treat x2APIC's ICR as a 64-bit register, not two 32-bit regs",
         .needs = NEEDS_APICV, .fixed_in = {5, 18, 0}, .skip_if_older = true},
};

const char *bug_names(const void *context, size_t index)
{
    (void)context;
    if (index == BUG_NONE)
        return "";
    return index < BUGS ? bugs[index].name : NULL;
}

const char *bug_effect(enum bug bug)
{
    return bugs[bug].effect;
}

bool bug_has_no_fix(enum bug bug)
{
    return bug != BUG_NONE && !bugs[bug].commit;
}

char *bug_text(enum bug bug)
{
    if (bug_has_no_fix(bug))
        return formatted("the known bug %s, which has no fix in mainline Linux", bugs[bug].name);
    return formatted("the known bug %s, fixed in Linux %u.%u by commit %s (\"%s\")%s%s",
                     bugs[bug].name, bugs[bug].fixed_in.major, bugs[bug].fixed_in.minor,
                     bugs[bug].commit, bugs[bug].subject, bugs[bug].also ? ", together with " : "",
                     bugs[bug].also ? bugs[bug].also : "");
}

enum hardware bug_needs(enum bug bug)
{
    return bugs[bug].needs;
}

static struct release parse_release(const char *text)
{
    unsigned numbers[3] = {0};

    for (size_t i = 0; i < COUNT_OF(numbers) && text; i++) {
        char *end;

        numbers[i] = (unsigned)strtoul(text, &end, 10);
        text = *end == '.' ? end + 1 : NULL;
    }
    return (struct release){numbers[0], numbers[1], numbers[2]};
}

static int order_series(struct release one, struct release other)
{
    return one.major != other.major ? ORDER(one.major, other.major) : ORDER(one.minor, other.minor);
}

bool bug_is_excused(enum bug bug, const char *release)
{
    struct release running = parse_release(release);

    if (bug_has_no_fix(bug))
        return bugs[bug].needs != ANY_HARDWARE;
    for (size_t i = 0; i < COUNT_OF(bugs[bug].backports); i++) {
        struct release backport = bugs[bug].backports[i];

        if (order_series(running, backport) == 0 && running.patch >= backport.patch)
            return false;
    }
    return bugs[bug].skip_if_older && order_series(running, bugs[bug].fixed_in) < 0;
}
