/*
 * Checks that KVM's paravirtual MSRs and hypercalls agree with CPUID. Each works whatever CPUID
 * says, unless the VMM has enabled KVM_CAP_ENFORCE_PV_FEATURE_CPUID. With that capability, each
 * works exactly if CPUID offers it.
 */
#include "harness/smoke/pv_features.h"

/*
 * Says when KVM_CAP_ENFORCE_PV_FEATURE_CPUID is enabled, relative to KVM_SET_CPUID2. WITHDRAWN
 * enables it and then disables it again.
 */
enum enforcement { NEVER, BEFORE_CPUID, AFTER_CPUID, WITHDRAWN };
#define ALL_FEATURES UINT32_MAX

/*
 * Each vCPU has its own CPUID, and gets one of these settings. Hiding one feature at a time reveals
 * any feature that wrongly depends on another's bit.
 */
static const struct setting {
    uint32_t hidden;
    enum enforcement enforcement;
} all_settings[] __attribute__((unused)) = {
    /* The guest needs only the number of rows, hence the attribute. */
    {0, NEVER},
    {ALL_FEATURES, NEVER},
    {ALL_FEATURES, WITHDRAWN},
    {0, BEFORE_CPUID},
    {0, AFTER_CPUID},
    {ALL_FEATURES, AFTER_CPUID},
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

enum { SETTINGS = sizeof all_settings / sizeof *all_settings };

struct access {
    bool wrote, read;
    uint64_t value;
};

struct guest_results {
    uint64_t finished;
    uint32_t cpuid[SETTINGS];
    struct access accesses[SETTINGS][MSRS];
    int64_t results[SETTINGS][CALLS];
    uint8_t preempted[SETTINGS];
};

static void finish_together(struct worker *worker, struct guest_results *data)
{
    shared_add(&data->finished, 1);
    if (worker->cpu.id == 0)
        await_count(&data->finished, worker->cpu.count);
}

/*
 * Reads CPUID, and writes and reads back each MSR. It also tests the preempted byte. KVM updates
 * the steal-time record when the vCPU returns from user space, and that update must clear the byte.
 */
GUEST_PROGRAM(try_msrs, struct guest_results)
{
    uint32_t id = worker->cpu.id;

    data->cpuid[id] = offered_features();
    shared_store(&steal_of(worker, id)->preempted, ABI_PREEMPTED);
    ucall(UCALL_SLEEP, 0);
    data->preempted[id] = shared_load(&steal_of(worker, id)->preempted);
    for (size_t i = 0; i < MSRS; i++) {
        struct access *access = &data->accesses[id][i];

        access->wrote = try_write_msr(msrs[i].index, msrs[i].value);
        access->read = try_read_msr(msrs[i].index, &access->value);
    }
    finish_together(worker, data);
}

GUEST_PROGRAM(try_hypercalls, struct guest_results)
{
    for (size_t i = 0; i < CALLS; i++)
        data->results[worker->cpu.id][i] = hc_kvm(worker->machine, calls[i].call);
    finish_together(worker, data);
}

#if __STDC_HOSTED__
#include "harness/base/files.h"
#include "harness/smoke/check.h"
#include "vmm/snapshot.h"

#include <inttypes.h>
#include <unistd.h>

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
    for (uint32_t id = 0; id < session->vcpu_thread_count; id++)
        if (!apply_setting(session->vcpu_threads[id].vcpu, all_settings[id], error))
            return false;
    return true;
}

static uint32_t usable_in(struct setting setting)
{
    return setting.enforcement == NEVER || setting.enforcement == WITHDRAWN ? ALL_FEATURES
                                                                            : ~setting.hidden;
}

static struct short_text describe(struct setting setting)
{
    static const char *const how[] = {[NEVER] = "not enforced",
                                      [BEFORE_CPUID] = "enforced",
                                      [AFTER_CPUID] = "enforced",
                                      [WITHDRAWN] = "no longer enforced"};

    if (setting.hidden == 0 || setting.hidden == ALL_FEATURES)
        return short_text("with %s hidden and CPUID %s",
                          setting.hidden ? "all features" : "no feature", how[setting.enforcement]);
    return short_text("with feature %d hidden and CPUID %s", __builtin_ctz(setting.hidden),
                      how[setting.enforcement]);
}

/* Returns whether KVM can enforce CPUID for this check. If not, it skips the check. */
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
    AUTO_SESSION struct session *session =
        can_enforce(attempt) ? attempt_run_default(attempt) : NULL;
    const struct guest_results *found = session ? session_data(session) : NULL;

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
    AUTO_SESSION struct session *session =
        can_enforce(attempt) ? attempt_run_default(attempt) : NULL;
    const struct guest_results *found = session ? session_data(session) : NULL;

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

/*
 * KVM must offer in CPUID each feature that works. A guest uses only what CPUID offers, and most
 * other checks are skipped if their feature is not offered.
 */
static void check_offers(struct attempt *attempt)
{
    AUTO_SESSION struct session *session = attempt_run_default(attempt);
    const struct guest_results *found = session ? session_data(session) : NULL;
    uint64_t poll_control = 1;

    if (!found)
        return;

    int fd = session->vcpu_threads[0].vcpu->fd;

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

/* Creates a spare vCPU that enforces this CPUID. Returns -1 if there is no session or no vCPU. */
static int create_enforcing_vcpu(struct attempt *attempt, const struct session *session,
                                 uint32_t hidden, uint32_t shift)
{
    int fd = session ? create_spare_vcpu(attempt, session, 0) : -1;
    struct error error;

    if (fd >= 0 &&
        expect_ok(attempt, set_cpuid(&attempt->host->kvm, fd, hidden, shift, &error), &error))
        expect_ok(attempt, enforce(fd, true, &error), &error);
    return fd;
}

/* A VMM saves and restores every MSR that KVM lists, whatever it has told the guest. */
static void check_vmm_access(struct attempt *attempt)
{
    AUTO_SESSION struct session *session =
        can_enforce(attempt) ? attempt_run_default(attempt) : NULL;
    int fd = create_enforcing_vcpu(attempt, session, ALL_FEATURES, 0);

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
    AUTO_SESSION struct session *session =
        can_enforce(attempt) ? attempt_run_default(attempt) : NULL;
    int fd = create_enforcing_vcpu(attempt, session, 0, LEAF_GROUP);

    if (fd < 0)
        return;
    EXPECT_BUG(attempt, BUG_MOVED_LEAVES_MISSED, msr_set(fd, MSR_KVM_POLL_CONTROL, 1),
               "MSR_KVM_POLL_CONTROL is refused, though it is offered in leaf %#x",
               KVM_CPUID_FEATURES + LEAF_GROUP);
    close(fd);
}

#define EVERY_SETTING .modes = RING_0_KVM, .vcpus = SETTINGS, .prepare = apply_settings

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
     .where = "kvm_get_hypervisor_cpuid", .run = check_moved_leaves,
     .program = &read_cpuid_and_halt, .pv_features = BIT(POLL_CONTROL), ONE_VCPU},
    {"KVM offers what it serves",
     .promise = "KVM_GET_SUPPORTED_CPUID has a bit for each hypercall and MSR that works",
     .where = "KVM_CPUID_FEATURES, in __do_cpuid_func", .run = check_offers, .needs_hardware = true,
     .program = &try_hypercalls, ONE_VCPU},
    {"the VMM can save a hidden MSR",
     .promise = "it may read one and write 0 to it, even with CPUID enforced",
     .where = "KVM_MSR_RET_UNSUPPORTED, in kvm_set_msr_common and kvm_get_msr_common",
     .run = check_vmm_access, .program = &read_cpuid_and_halt, ONE_VCPU},
};
SMOKE_KIND(features, checks);
#endif
