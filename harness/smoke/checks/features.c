/*
 * KVM's paravirtual MSRs and hypercalls: cpuid.rst, msr.rst and hypercalls.rst in
 * Documentation/virt/kvm/x86. Each works whatever CPUID says, unless the VMM has enabled
 * KVM_CAP_ENFORCE_PV_FEATURE_CPUID. Then it works exactly if CPUID offers it.
 */
#include "harness/smoke/guest.h"

#include <cpuid.h>

#define BIT(feature) (1U << KVM_FEATURE_##feature)
#define NAMED(constant) #constant, constant

/* No value turns anything on, so its address need not be memory that KVM may write. */
static const struct pv_msr {
    const char *name;
    uint32_t index;
    uint32_t feature;
    uint32_t also_needs; /* to write this value */
    uint64_t value;
    uint64_t reserved;
} msrs[] = {
    {NAMED(MSR_KVM_STEAL_TIME), BIT(STEAL_TIME), .value = 0x7040, .reserved = 0x3e},
    {NAMED(MSR_KVM_POLL_CONTROL), BIT(POLL_CONTROL), .value = 0, .reserved = ~UINT64_C(1)},
    {NAMED(MSR_KVM_POLL_CONTROL), BIT(POLL_CONTROL), .value = 1},
    {NAMED(MSR_KVM_PV_EOI_EN), BIT(PV_EOI), .value = 0x7084, .reserved = 0x2},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), .value = 0x70c2, .reserved = 0x30},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), BIT(ASYNC_PF_VMEXIT), .value = 0x70c4},
    {NAMED(MSR_KVM_ASYNC_PF_EN), BIT(ASYNC_PF), BIT(ASYNC_PF_INT), .value = 0x70c8},
    {NAMED(MSR_KVM_ASYNC_PF_INT), BIT(ASYNC_PF_INT), .value = 0x55, .reserved = ~UINT64_C(0xff)},
    {NAMED(MSR_KVM_ASYNC_PF_ACK), BIT(ASYNC_PF_INT), .value = 0},
    {NAMED(MSR_KVM_WALL_CLOCK), BIT(CLOCKSOURCE), .value = 0},
    {NAMED(MSR_KVM_SYSTEM_TIME), BIT(CLOCKSOURCE), .value = 0x7100},
    {NAMED(MSR_KVM_WALL_CLOCK_NEW), BIT(CLOCKSOURCE2), .value = 0},
    {NAMED(MSR_KVM_SYSTEM_TIME_NEW), BIT(CLOCKSOURCE2), .value = 0x7140},
};

enum { NOBODY = 0x7ff };

/* Each returns 0 if it is served, and none reaches a vCPU. */
static const struct pv_call {
    const char *name;
    struct hypercall call;
    uint32_t feature;
} calls[] = {
    {"KVM_HC_KICK_CPU", {HC_KVM_KICK_CPU, {0, NOBODY}}, BIT(PV_UNHALT)},
    {"KVM_HC_SEND_IPI", {HC_KVM_SEND_IPI, {0, 0, 0, ABI_VECTOR_IPI}}, BIT(PV_SEND_IPI)},
    {"KVM_HC_SCHED_YIELD", {HC_KVM_SCHED_YIELD, {NOBODY}}, BIT(PV_SCHED_YIELD)},
    {"KVM_HC_VAPIC_POLL_IRQ", {.number = 1}, 0},
};

/* Each vCPU has a CPUID of its own. One feature at a time shows any that hangs on another's bit. */
enum enforcement { NEVER, BEFORE_CPUID, AFTER_CPUID, WITHDRAWN };
#define ALL UINT32_MAX

static const struct setting {
    uint32_t hidden;
    enum enforcement enforcement;
} all_settings[] __attribute__((unused)) = {
    /* the guest needs only their number */
    {0, NEVER},
    {ALL, NEVER},
    {ALL, WITHDRAWN},
    {0, BEFORE_CPUID},
    {0, AFTER_CPUID},
    {ALL, AFTER_CPUID},
    {BIT(CLOCKSOURCE), BEFORE_CPUID},
    {BIT(CLOCKSOURCE2), AFTER_CPUID},
    {BIT(ASYNC_PF), BEFORE_CPUID},
    {BIT(STEAL_TIME), AFTER_CPUID},
    {BIT(PV_EOI), BEFORE_CPUID},
    {BIT(PV_UNHALT), AFTER_CPUID},
    {BIT(PV_TLB_FLUSH), BEFORE_CPUID},
    {BIT(ASYNC_PF_VMEXIT), AFTER_CPUID},
    {BIT(PV_SEND_IPI), BEFORE_CPUID},
    {BIT(POLL_CONTROL), AFTER_CPUID},
    {BIT(PV_SCHED_YIELD), BEFORE_CPUID},
    {BIT(ASYNC_PF_INT), AFTER_CPUID},
};

enum {
    MSRS = sizeof msrs / sizeof *msrs,
    CALLS = sizeof calls / sizeof *calls,
    SETTINGS = sizeof all_settings / sizeof *all_settings,
};

struct access {
    bool wrote, read;
    uint64_t value;
};

struct findings {
    uint64_t finished;
    uint32_t cpuid[SETTINGS];
    struct access accesses[SETTINGS][MSRS];
    int64_t results[SETTINGS][CALLS];
    uint8_t preempted[SETTINGS];
};

static void finish_together(struct worker *worker, struct findings *data)
{
    shared_add(&data->finished, 1);
    if (worker->cpu.id == 0)
        await_count(&data->finished, worker->cpu.count);
}

static uint32_t offered_features(void)
{
    uint32_t eax, ebx, ecx, edx;

    __cpuid(KVM_CPUID_FEATURES, eax, ebx, ecx, edx);
    return eax;
}

/* Coming back from user space is an update of the steal-time record, which must clear the byte. */
GUEST_PROGRAM(try_msrs, struct findings)
{
    uint32_t id = worker->cpu.id;

    data->cpuid[id] = offered_features();
    shared_store(&steal_of(worker, id)->preempted, ABI_PREEMPTED);
    ask(ASK_SLEEP, 0);
    data->preempted[id] = shared_load(&steal_of(worker, id)->preempted);
    for (size_t i = 0; i < MSRS; i++) {
        struct access *access = &data->accesses[id][i];

        access->wrote = try_write_msr(msrs[i].index, msrs[i].value);
        access->read = try_read_msr(msrs[i].index, &access->value);
    }
    finish_together(worker, data);
}

GUEST_PROGRAM(try_hypercalls, struct findings)
{
    for (size_t i = 0; i < CALLS; i++)
        data->results[worker->cpu.id][i] = hc_kvm(worker->machine, calls[i].call);
    finish_together(worker, data);
}

/* For each MSR, the reserved bits that a write could set, and what it holds after all of them. */
struct reserved_bits {
    uint64_t taken[MSRS], left[MSRS];
};

GUEST_PROGRAM(try_reserved_bits, struct reserved_bits)
{
    for (size_t i = 0; i < MSRS; i++) {
        try_write_msr(msrs[i].index, msrs[i].value);
        for (uint64_t bit = 1; bit; bit <<= 1)
            if (msrs[i].reserved & bit && try_write_msr(msrs[i].index, msrs[i].value | bit))
                data->taken[i] |= bit;
        try_read_msr(msrs[i].index, &data->left[i]);
    }
}

/* Retired, other architectures', not enabled by the VMM, unassigned, and a kick if cut short. */
GUEST_PROGRAM(try_unknown_hypercalls, char)
{
    static const int64_t numbers[] = {
        0, 2, 3, 4, 6, 7, 8, 12, 9999, -1, 0x100000000 + HC_KVM_KICK_CPU};

    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
        CPU_ASSERT_THAT(&worker->cpu,
                        hc_kvm(worker->machine, (struct hypercall){.number = numbers[i]}), ==,
                        NO_SUCH_CALL);
}

/* hc_kvm relies on this, so it could not show it. */
GUEST_PROGRAM(keep_registers, char)
{
    bool is_intel = ((const struct abi_vcpu *)worker->machine)->call == ABI_CALL_VMCALL;

    for (const struct pv_call *call = calls; call < calls + CALLS; call++) {
        struct hypercall after = call->call;
        uint64_t *left = after.arguments;

        __asm__ volatile("test %[is_intel], %[is_intel]; jz 1f; vmcall; jmp 2f; 1: vmmcall; 2:"
                         : "+a"(after.number), "+b"(left[0]), "+c"(left[1]), "+d"(left[2]),
                           "+S"(left[3])
                         : [is_intel] "D"(is_intel)
                         : "memory", "cc");
        for (size_t i = 0; i < 4; i++)
            CPU_ASSERT_THAT(&worker->cpu, left[i], ==, call->call.arguments[i]);
    }
}

GUEST_PROGRAM(halt_once, uint32_t)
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
#include "harness/base/files.h"
#include "harness/smoke/check.h"
#include "vmm/snapshot.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

enum { LEAF_GROUP = 0x100 }; /* each hypervisor's leaves start at a multiple of this */

static size_t cpuid_bytes(const struct kvm *kvm)
{
    return sizeof *kvm->cpuid + kvm->cpuid->nent * sizeof *kvm->cpuid->entries;
}

/* With `shift`, KVM's leaves make way for another hypervisor's, as they do for Hyper-V's. */
static bool set_cpuid(const struct kvm *kvm, int fd, uint32_t hidden, uint32_t shift,
                      struct error *error)
{
    AUTO_FREE struct kvm_cpuid2 *cpuid =
        memcpy(allocate(1, cpuid_bytes(kvm)), kvm->cpuid, cpuid_bytes(kvm));

    for (struct kvm_cpuid_entry2 *leaf = cpuid->entries; leaf < cpuid->entries + cpuid->nent;
         leaf++) {
        if (leaf->function == KVM_CPUID_FEATURES)
            leaf->eax &= ~hidden;
        if (leaf->function == KVM_CPUID_SIGNATURE)
            leaf->eax += shift;
        if (leaf->function == KVM_CPUID_SIGNATURE || leaf->function == KVM_CPUID_FEATURES)
            leaf->function += shift;
    }
    return KVM_IOCTL(fd, KVM_SET_CPUID2, cpuid, error) >= 0;
}

static bool enforce(int fd, bool is_on, struct error *error)
{
    struct kvm_enable_cap request = {.cap = KVM_CAP_ENFORCE_PV_FEATURE_CPUID, .args = {is_on}};

    return KVM_IOCTL(fd, KVM_ENABLE_CAP, &request, error) >= 0;
}

static bool apply_setting(const struct vcpu *vcpu, struct setting setting, struct error *error)
{
    if (setting.enforcement == BEFORE_CPUID && !enforce(vcpu->fd, true, error))
        return false;
    if (!set_cpuid(vcpu->vm->kvm, vcpu->fd, setting.hidden, 0, error))
        return false;
    if (setting.enforcement >= AFTER_CPUID && !enforce(vcpu->fd, true, error))
        return false;
    return setting.enforcement != WITHDRAWN || enforce(vcpu->fd, false, error);
}

static bool apply_settings(struct session *session, struct error *error)
{
    for (uint32_t id = 0; id < session->runner_count; id++)
        if (!apply_setting(session->runners[id].vcpu, all_settings[id], error))
            return false;
    return true;
}

static uint32_t usable_in(struct setting setting)
{
    return setting.enforcement == NEVER || setting.enforcement == WITHDRAWN ? ALL : ~setting.hidden;
}

static struct short_text describe(struct setting setting)
{
    static const char *const how[] = {[NEVER] = "not enforced",
                                      [BEFORE_CPUID] = "enforced",
                                      [AFTER_CPUID] = "enforced",
                                      [WITHDRAWN] = "no longer enforced"};

    if (setting.hidden == 0 || setting.hidden == ALL)
        return short_text("with %s hidden and CPUID %s",
                          setting.hidden ? "all features" : "no feature", how[setting.enforcement]);
    return short_text("with feature %d hidden and CPUID %s", __builtin_ctz(setting.hidden),
                      how[setting.enforcement]);
}

static bool is_offered(const struct attempt *attempt, uint32_t features)
{
    return (attempt->host->kvm.pv_features & features) == features;
}

/* Skips the check if not. */
static bool can_enforce(struct attempt *attempt)
{
    char ignores[8] = "";

    read_text(ignores, sizeof ignores, "/sys/module/kvm/parameters/ignore_msrs");
    if (!kvm_extension(&attempt->host->kvm, KVM_CAP_ENFORCE_PV_FEATURE_CPUID))
        skip(attempt, FEATURE_NONE, "KVM cannot enforce CPUID before Linux 5.10");
    else if (*ignores == 'Y' && attempt->check->program == &try_msrs)
        skip(attempt, FEATURE_NONE, "kvm has ignore_msrs=1, so a hidden MSR raises no #GP");
    return attempt->outcome.kind == OUTCOME_PASS;
}

static void judge_access(struct attempt *attempt, struct setting setting, const struct pv_msr *msr,
                         struct access access)
{
    uint32_t lacking = ~usable_in(setting);
    struct short_text with = describe(setting);

    expect(attempt, access.read == !(msr->feature & lacking), "%s, reading %s %s", with.text,
           msr->name, access.read ? "raised no #GP" : "raised a #GP");
    expect(attempt, access.wrote == !((msr->feature | msr->also_needs) & lacking),
           "%s, writing %#" PRIx64 " to %s %s", with.text, msr->value, msr->name,
           access.wrote ? "raised no #GP" : "raised a #GP");
    expect(attempt, !access.wrote || access.value == msr->value,
           "%s, %s read %#" PRIx64 " after a write of %#" PRIx64, with.text, msr->name,
           access.value, msr->value);
}

static void check_msrs(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = can_enforce(attempt) ? attempt_as_listed(attempt) : NULL;
    const struct findings *found = session ? session_data(session) : NULL;

    for (size_t id = 0; found && id < SETTINGS; id++) {
        struct setting setting = all_settings[id];

        expect(attempt, found->cpuid[id] == (attempt->host->kvm.pv_features & ~setting.hidden),
               "%s, the guest read %#x in CPUID", describe(setting).text, found->cpuid[id]);
        if (is_offered(attempt, BIT(STEAL_TIME)) && usable_in(setting) & BIT(STEAL_TIME))
            expect(attempt, !found->preempted[id], "%s, the preempted byte stayed set",
                   describe(setting).text);
        for (size_t i = 0; i < MSRS; i++)
            if (is_offered(attempt, msrs[i].feature | msrs[i].also_needs))
                judge_access(attempt, setting, &msrs[i], found->accesses[id][i]);
    }
}

static void check_hypercalls(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = can_enforce(attempt) ? attempt_as_listed(attempt) : NULL;
    const struct findings *found = session ? session_data(session) : NULL;

    for (size_t id = 0; found && id < SETTINGS; id++) {
        for (size_t i = 0; i < CALLS; i++) {
            int64_t expected = calls[i].feature & ~usable_in(all_settings[id]) ? NO_SUCH_CALL : 0;

            if (is_offered(attempt, calls[i].feature))
                expect(attempt, found->results[id][i] == expected,
                       "%s, %s returned %" PRId64 ", not %" PRId64, describe(all_settings[id]).text,
                       calls[i].name, found->results[id][i], expected);
        }
    }
}

/* A guest uses only what CPUID offers, and without the offer most other checks are skipped. */
static void check_offers(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);
    const struct findings *found = session ? session_data(session) : NULL;
    uint64_t poll_control = 1;

    if (!found)
        return;

    int fd = session->runners[0].vcpu->fd;

    msr_get(fd, MSR_KVM_POLL_CONTROL, &poll_control);
    expect(attempt, poll_control == 1, "MSR_KVM_POLL_CONTROL starts at %" PRIu64 ", not 1",
           poll_control);
    for (size_t i = 0; i < CALLS; i++)
        if (!is_offered(attempt, calls[i].feature))
            expect(attempt, found->results[0][i] != 0, "KVM serves %s, and does not offer it",
                   calls[i].name);
    for (const struct pv_msr *msr = msrs; msr < msrs + MSRS; msr++)
        if (msr->value && !is_offered(attempt, msr->feature))
            expect(attempt, !msr_set(fd, msr->index, msr->value),
                   "KVM serves %s, and does not offer it", msr->name);
}

static void check_reserved_bits(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_as_listed(attempt);
    const struct reserved_bits *found = session ? session_data(session) : NULL;

    for (size_t i = 0; found && i < MSRS; i++) {
        const struct pv_msr *msr = &msrs[i];

        if (!msr->reserved || !is_offered(attempt, msr->feature))
            continue;
        expect(attempt, !found->taken[i], "%s took the reserved bits %#" PRIx64, msr->name,
               found->taken[i]);
        expect(attempt, found->left[i] == msr->value,
               "writes that it refused changed %s to %#" PRIx64, msr->name, found->left[i]);
        expect(attempt,
               !msr_set(session->runners[0].vcpu->fd, msr->index, msr->value | msr->reserved),
               "%s took reserved bits from the VMM", msr->name);
    }
}

/* One that has never run and has no CPUID. -1, and a failure, if there is none. */
static int spare_vcpu(struct attempt *attempt, const struct session *session, uint32_t number)
{
    return EXPECT_IOCTL(attempt, session->guests[0].vm.fd, KVM_CREATE_VCPU,
                        session->runner_count + number);
}

/* The same, with this CPUID enforced. */
static int enforcing_spare(struct attempt *attempt, const struct session *session, uint32_t hidden,
                           uint32_t shift)
{
    int fd = session ? spare_vcpu(attempt, session, 0) : -1;
    struct error error;

    if (fd >= 0 &&
        expect_ok(attempt, set_cpuid(&attempt->host->kvm, fd, hidden, shift, &error), &error))
        expect_ok(attempt, enforce(fd, true, &error), &error);
    return fd;
}

/* A VMM saves and restores every MSR that KVM lists, whatever it has told the guest. */
static void check_vmm_access(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = can_enforce(attempt) ? attempt_as_listed(attempt) : NULL;
    int fd = enforcing_spare(attempt, session, ALL, 0);

    if (fd < 0)
        return;
    for (const struct pv_msr *msr = msrs; msr < msrs + MSRS; msr++) {
        uint64_t value;

        if (!is_offered(attempt, msr->feature))
            continue;
        EXPECT_BUG(attempt, BUG_HIDDEN_MSR_REFUSED, msr_get(fd, msr->index, &value),
                   "the VMM cannot read %s", msr->name);
        EXPECT_BUG(attempt, BUG_HIDDEN_MSR_REFUSED, msr_set(fd, msr->index, 0),
                   "the VMM cannot write 0 to %s", msr->name);
    }
    close(fd);
}

/* Enforcement must find the features behind another hypervisor's leaves. */
static void check_moved_leaves(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = can_enforce(attempt) ? attempt_as_listed(attempt) : NULL;
    int fd = enforcing_spare(attempt, session, 0, LEAF_GROUP);

    if (fd < 0)
        return;
    EXPECT_BUG(attempt, BUG_MOVED_LEAVES_MISSED, msr_set(fd, MSR_KVM_POLL_CONTROL, 1),
               "MSR_KVM_POLL_CONTROL is refused, though it is offered in leaf %#x",
               KVM_CPUID_FEATURES + LEAF_GROUP);
    close(fd);
}

/* Straight after its first KVM_SET_CPUID2, since later updates could make up for a lapse there. */
static uint32_t features_of_spare(struct attempt *attempt, const struct session *session,
                                  uint32_t shift)
{
    const struct kvm *kvm = &attempt->host->kvm;
    AUTO_FREE struct kvm_cpuid2 *cpuid = allocate(1, cpuid_bytes(kvm));
    int fd = spare_vcpu(attempt, session, shift / LEAF_GROUP);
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

/* NULL, with a skip or a failure, unless it ran. */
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
        expect_stat(attempt, &without_halt->runners[0], "halt_exits", 0);

    AUTO_SESSION struct session *without_pause =
        run_without_exits(attempt, KVM_X86_DISABLE_EXITS_PAUSE);

    if (without_pause)
        expect(attempt, stat_growth(attempt, &without_pause->runners[0], "halt_exits") > 0,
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

#define EVERY_SETTING .venues = RING_0_KVM, .vcpus = SETTINGS, .prepare = apply_settings
#define ONE_VCPU .venues = RING_0_KVM, .vcpus = 1

static const struct check checks[] = {
    {"paravirtual MSRs obey CPUID",
     .promise = "each can be written and read back, unless it is hidden and CPUID is enforced",
     .where = "guest_pv_has, in kvm_set_msr_common and kvm_get_msr_common", .run = check_msrs,
     .program = &try_msrs, EVERY_SETTING},
    {"hypercalls obey CPUID",
     .promise = "each is served, unless it is hidden and CPUID is enforced",
     .where = "guest_pv_has, in kvm_emulate_hypercall", .run = check_hypercalls,
     .program = &try_hypercalls, EVERY_SETTING},
    {"CPUID is obeyed in moved leaves",
     .promise = "KVM finds its features by its signature, wherever that is",
     .where = "kvm_get_hypervisor_cpuid", .run = check_moved_leaves, .program = &halt_once,
     .pv_features = BIT(POLL_CONTROL), ONE_VCPU},
    {"KVM offers what it serves",
     .promise = "KVM_GET_SUPPORTED_CPUID has a bit for each hypercall and MSR that works",
     .where = "KVM_CPUID_FEATURES, in __do_cpuid_func", .run = check_offers, .needs_hardware = true,
     .program = &try_hypercalls, ONE_VCPU},
    {"reserved bits are refused",
     .promise = "writing one to a paravirtual MSR raises a #GP, and changes nothing",
     .where = "kvm_set_msr_common", .run = check_reserved_bits, .program = &try_reserved_bits,
     ONE_VCPU},
    {"unknown hypercalls are refused", .promise = "each returns -KVM_ENOSYS",
     .where = "kvm_emulate_hypercall", .program = &try_unknown_hypercalls, ONE_VCPU},
    {"a hypercall changes only RAX", .promise = "its arguments are still in their registers",
     .where = "kvm_emulate_hypercall", .program = &keep_registers, ONE_VCPU},
    {"the VMM can save a hidden MSR",
     .promise = "it may read one and write 0 to it, even with CPUID enforced",
     .where = "KVM_MSR_RET_UNSUPPORTED, in kvm_set_msr_common and kvm_get_msr_common",
     .run = check_vmm_access, .program = &halt_once, ONE_VCPU},
    {"no kick is offered without HLT exits",
     .promise = "KVM takes PV_UNHALT out of CPUID, and nothing else",
     .where = "kvm_hlt_in_guest, in cpuid.c", .run = check_unhalt_withdrawn, .program = &halt_once,
     ONE_VCPU},
    {"HLT exits stop when disabled",
     .promise = "KVM_X86_DISABLE_EXITS_HLT stops them, and the bit for PAUSE does not",
     .where = "kvm_vm_ioctl_enable_cap, kvm_hlt_in_guest", .run = check_halt_exits,
     .program = &halt_once, .needs_stats = true, .needs_hardware = true, ONE_VCPU},
    {"capabilities refuse bad arguments",
     .promise = "KVM_ENABLE_CAP fails for a bit or a limit that has no meaning",
     .where = "kvm_vm_ioctl_enable_cap, kvm_vm_ioctl_enable_cap_generic", .venues = RING_0_KVM,
     .run = check_bad_arguments},
};
SMOKE_KIND(features, checks);
#endif
