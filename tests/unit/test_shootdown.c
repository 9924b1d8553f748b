/* The shootdown workload, on KVM's own LAPIC. */
#include "guest/builtin.h"
#include "guest/workloads/shootdown.h"
#include "harness/base/memory.h"
#include "tests/planted/planted.h"
#include "tests/unit/fixture.h"

#define TUNE(plan, tunable) (plan).jobs[0].tune[LOCK_TUNABLES + (tunable)]

static const char *const ipis[] = {"apic", "pv"};

static struct plan shootdowns(enum mode mode, const char *vcpus, uint64_t rounds,
                              struct settings settings)
{
    settings.text[FLAG_VCPUS] = vcpus;
    if (!settings.text[FLAG_WORKLOAD])
        settings.text[FLAG_WORKLOAD] = "shootdown";

    struct plan plan = plan_for(mode, settings);

    plan.jobs[0].min_ops = rounds;
    return plan;
}

static uint64_t counted_by_all(const struct session *session, enum counter_id counter)
{
    uint64_t all = 0;

    ck_assert_int_eq(session->result.status, STATUS_OK);
    for (uint32_t id = 0; id < session->vcpu_thread_count; id++) {
        ck_assert_int_eq(session->vcpu_threads[id].end, VCPU_THREAD_DONE);
        all += session->vcpu_threads[id].worker->counts[counter];
    }
    return all;
}

/* The one exception is an IPI to a vCPU that has finished. */
START_TEST(every_ipi_arrives_once)
{
    ENTER(KVM_MODE);

    struct plan plan = shootdowns(KVM_MODE, "4", 25,
                                  SETTINGS([FLAG_IPI] = ipis[KVM_ROW], [FLAG_LOCK] = "pv-ticket"));
    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct mailbox *mailboxes = session_data(session);
    uint64_t claimed = 0;

    for (uint32_t id = 0; id < 4; id++) {
        ck_assert_uint_gt(mailboxes[id].taken, 10);
        ck_assert_uint_eq(session->vcpu_threads[id].worker->counts[COUNTER_IPIS_TAKEN],
                          mailboxes[id].taken);
        ck_assert_uint_le(mailboxes[id].claimed - mailboxes[id].taken, 1);
        claimed += mailboxes[id].claimed;
    }
    ck_assert_uint_eq(counted_by_all(session, COUNTER_IPIS_SENT), claimed);
}

/* tas makes no hypercall of its own. */
START_TEST(only_pv_ipis_are_hypercalls)
{
    ENTER(RING0_KVM);

    struct plan plan =
        shootdowns(RING0_KVM, "2", 10,
                   SETTINGS([FLAG_IPI] = ipis[_i], [FLAG_LOCK] = "tas", [FLAG_DURATION] = "200ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_double_gt(session->result.counts[COUNTER_IPIS_SENT], 0);
    ck_assert_int_eq(session->result.counts[COUNTER_HYPERCALL_EXITS] > 0, !strcmp(ipis[_i], "pv"));
}

/* 130 targets take two hypercalls, and the last vCPU is beyond the first one's map. */
START_TEST(hypercall_reaches_beyond_128_ids)
{
    ENTER(RING0_KVM);

    struct plan plan =
        shootdowns(RING0_KVM, "131", 1,
                   SETTINGS([FLAG_IPI] = "pv", [FLAG_LOCK] = "pv-ticket", [FLAG_SPIN] = "0"));

    plan.duration_ns = 0;

    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct mailbox *mailboxes = session_data(session);

    ck_assert_uint_ge(counted_by_all(session, COUNTER_IPIS_SENT), 131);
    for (uint32_t id = 0; id < 131; id++)
        ck_assert_uint_gt(mailboxes[id].sent, 0);
}

START_TEST(targets_limits_the_ipis)
{
    ENTER(RING0_KVM);

    struct plan plan = shootdowns(RING0_KVM, "4", 10, SETTINGS([FLAG_LOCK] = "tas"));

    TUNE(plan, SHOOTDOWN_TARGETS) = 1;

    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_uint_gt(counted_by_all(session, COUNTER_IPIS_SENT), 0);
    ck_assert_uint_le(counted_by_all(session, COUNTER_IPIS_SENT),
                      session->guests[0].arena.locks[0].turns);
}

static const struct {
    bool yields, defers;
} remedies[] = {{false, false}, {true, false}, {false, true}};

START_TEST(each_remedy_acts_only_when_it_is_on)
{
    ENTER(RING0_KVM);

    struct plan plan = shootdowns(RING0_KVM, "3", 20,
                                  SETTINGS([FLAG_LOCK] = "tas", [FLAG_PCPUS] = "1",
                                           [FLAG_PLE] = "off", [FLAG_DURATION] = "100ms"));

    TUNE(plan, SHOOTDOWN_YIELD) = remedies[_i].yields;
    TUNE(plan, SHOOTDOWN_DEFER) = remedies[_i].defers;

    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_int_eq(counted_by_all(session, COUNTER_YIELDS) > 0, remedies[_i].yields);
    ck_assert_int_eq(counted_by_all(session, COUNTER_DEFERRED_FLUSHES) > 0, remedies[_i].defers);
}

static const struct {
    enum planted_ipi_fault fault;
    const char *duration, *status, *detail;
} faults[] = {
    {PLANT_DEAF_LAPIC, "60m", "fault", "an IPI was lost"},
    {PLANT_NO_FLUSH, "200ms", "violation", "checks failed"},
    {PLANT_EXTRA_IPI, "200ms", "violation", "checks failed"},
};

START_TEST(planted_fault_is_diagnosed)
{
    ENTER(RING0_KVM);

    struct plan plan =
        shootdowns(RING0_KVM, "2", 40,
                   SETTINGS([FLAG_WORKLOAD] = "planted-shootdown", [FLAG_LOCK] = "tas",
                            [FLAG_DURATION] = faults[_i].duration));

    plan.jobs[0].seed = faults[_i].fault;
    plan.grace_ns = SECOND_NS;

    json_auto_t *record = record_of(&plan, faults[_i].status);

    assert_contains(text_at(record, "detail"), faults[_i].detail);
}

/* Nobody waits for the lock, so every PAUSE is a sender's. */
START_TEST(waiting_sender_takes_ple_exits)
{
    bool has_ple = _i;

    ENTER(RING0_KVM);
    SKIP_UNLESS(!host_lacks_ple(&host, 0), "this host has no PLE");

    struct plan plan =
        shootdowns(RING0_KVM, "2", 10,
                   SETTINGS([FLAG_LOCK] = "broken", [FLAG_PCPUS] = "1", [FLAG_HOLD] = "0",
                            [FLAG_PLE] = has_ple ? "on" : "off", [FLAG_DURATION] = "50ms"));

    plan.traces_exits = plan.counts_pause_exits = true;

    AUTO_SESSION struct session *session = run_plan(&plan);

    SKIP_UNLESS(session->exits.is_available, "kvm:kvm_exit needs privilege");
    ck_assert_double_gt(session->result.counts[COUNTER_IPIS_SENT], 0);
    ck_assert_int_eq(session->result.counts[COUNTER_PAUSE_EXITS] > 0, has_ple);
}

Suite *shootdown_suite(void)
{
    Suite *suite = suite_create("shootdown");
    TCase *tests = add_host_case(suite, "shootdown");

    add_tests(tests, every_ipi_arrives_once, KVM_MODES * COUNT_OF(ipis));
    add_tests(tests, only_pv_ipis_are_hypercalls, COUNT_OF(ipis));
    add_tests(tests, hypercall_reaches_beyond_128_ids, 1);
    add_tests(tests, targets_limits_the_ipis, 1);
    add_tests(tests, each_remedy_acts_only_when_it_is_on, COUNT_OF(remedies));
    add_tests(tests, planted_fault_is_diagnosed, COUNT_OF(faults));
    add_tests(add_host_case(suite, "sender"), waiting_sender_takes_ple_exits, 2);
    return suite;
}
