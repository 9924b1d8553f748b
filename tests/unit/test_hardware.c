/* What needs VT-x or AMD-V, real or emulated: the in-kernel LAPIC, ticks and PLE. */
#include "guest/builtin.h"
#include "harness/base/memory.h"
#include "harness/measure/measure.h"
#include "tests/unit/fixture.h"

START_TEST(three_hundred_vcpus_are_each_kicked)
{
    enum mode mode = _i ? RING3_VMM : RING0_KVM;

    ENTER(mode);
    SKIP_UNLESS(host.kvm.max_vcpus >= 300, "this KVM allows fewer than 300 vCPUs");

    struct plan plan = exercise_for(mode, &planted_relay, "300", 2);
    AUTO_SESSION struct session *session = run_plan(&plan);

    /* A kick that went to the wrong vCPU, or to all, would show as a halt too many. */
    for (uint32_t id = 0; id < 300; id++) {
        ck_assert_int_eq(session->vcpu_threads[id].end, VCPU_THREAD_DONE);
        ck_assert_uint_eq(session->vcpu_threads[id].worker->counts[COUNTER_HALTS], 2);
    }
}

static double polls_with(const char *halt_poll)
{
    struct plan plan =
        plan_for(RING0_KVM, SETTINGS([FLAG_VCPUS] = "2", [FLAG_HALT_POLL] = halt_poll));

    plan_set_program(&plan, &planted_relay, 100, MINUTE_NS);

    json_auto_t *record = record_of(&plan, "ok");

    return number_at(record, "kvm_stats.halt_attempted_poll");
}

START_TEST(halt_poll_is_set_for_one_vm)
{
    ENTER(RING0_KVM);
    ck_assert_double_eq(polls_with("0"), 0);
    ck_assert_double_gt(polls_with("100ms"), 0);
    ck_assert_double_eq(polls_with("0"), 0);
}

/*
 * With one tick for each operation, no later tick can rescue a vCPU whose wake-up was lost. Ticks
 * come sooner than a hold ends, so they find waiters halted and the handlers' lock contended.
 */
static struct plan ticking(enum mode mode, const char *lock)
{
    struct plan plan =
        plan_for(mode, SETTINGS([FLAG_LOCK] = lock, [FLAG_VCPUS] = "4", [FLAG_TICK] = "1000",
                                [FLAG_SPIN] = "0", [FLAG_HOLD] = "2ms", [FLAG_THINK] = "0"));

    plan.jobs[0].tick_once = true;
    plan.jobs[0].min_ops = 25;
    return plan;
}

static bool may_halt(const struct lock_type *type)
{
    return type->uses_spin;
}

START_TEST(no_wake_up_is_lost_when_a_tick_displaces_a_wait)
{
    const struct lock_type *type = sound_lock(may_halt, KVM_ROW);
    uint64_t halts = 0;
    uint64_t yields = 0;
    uint64_t displaced = 0;

    ENTER(KVM_MODE);

    struct plan plan = ticking(KVM_MODE, type->name);

    if (type == &lock_oticket)
        plan.jobs[0].tune[OTICKET_SPINNING] = false; /* its long spin would never halt */

    /* The unfair locks halt seldom, and half of their runs may displace nothing. */
    for (int run = 0; run < 40; run++) {
        AUTO_SESSION struct session *session = run_plan(&plan);
        AUTO_FREE char *diagnosis = session_diagnosis(session);

        ck_assert_msg(!diagnosis, "%s", diagnosis);
        for (uint32_t id = 0; id < 4; id++) {
            halts += session->vcpu_threads[id].worker->counts[COUNTER_HALTS];
            yields += session->vcpu_threads[id].worker->counts[COUNTER_YIELDS];
            displaced += session->vcpu_threads[id].worker->counts[COUNTER_DISPLACED];
        }
        if (displaced || (yields && !halts)) /* some yield after their spin, and never halt */
            return;
    }
    ck_abort_msg("no tick displaced a wait of %s", type->name);
}

START_TEST(lock_that_forgets_its_displaced_wait_deadlocks)
{
    ENTER(KVM_MODE);

    struct plan plan = ticking(KVM_MODE, "planted-forgetful");

    plan.jobs[0].min_ops = UINT64_MAX;
    plan.grace_ns = 20 * SECOND_NS;
    json_decref(record_of(&plan, "deadlock"));
}

START_TEST(interrupt_just_before_hlt_ends_the_halt_only_to_make_up_for_qemu)
{
    ENTER(RING0_KVM);

    struct plan covered = exercise_for(RING0_KVM, &planted_lost_shadow, "1", 0);
    struct plan relying = exercise_for(RING0_KVM, &planted_lost_shadow, "1", 1);
    struct plan elsewhere = covered;

    covered.jobs[0].is_under_qemu = relying.jobs[0].is_under_qemu = true;
    elsewhere.jobs[0].is_under_qemu = false;
    relying.duration_ns = elsewhere.duration_ns = 500 * MS_NS;
    json_decref(record_of(&covered, "ok"));
    json_decref(record_of(&relying, "deadlock"));
    json_decref(record_of(&elsewhere, "deadlock"));
}

START_TEST(every_lock_takes_periodic_ticks)
{
    ENTER(KVM_MODE);

    struct plan plan = plan_for(
        KVM_MODE,
        SETTINGS([FLAG_LOCK] = sound_lock(any_lock, KVM_ROW)->name, [FLAG_WORKLOAD] = "orders",
                 [FLAG_VCPUS] = "3", [FLAG_TICK] = "100", [FLAG_DURATION] = "200ms"));
    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_int_gt(count_at(record, "result.ticks"), 3);
    ck_assert_int_eq(count_at(record, "result.stopped"), 0);
}

static const struct {
    const char *lock, *ple;
} ple_runs[] = {{"ticket", "on"}, {"preemptable", "on"}, {"ticket", "off"}};

START_TEST(overcommitted_spinners_take_ple_exits_unless_disabled)
{
    ENTER(RING0_KVM);
    SKIP_UNLESS(!host_lacks_ple(&host, 0), "this host has no PLE");

    struct plan plan = plan_for(
        RING0_KVM,
        SETTINGS([FLAG_LOCK] = ple_runs[_i].lock, [FLAG_PLE] = ple_runs[_i].ple, [FLAG_VCPUS] = "3",
                 [FLAG_HOLD] = "100us", [FLAG_THINK] = "0", [FLAG_DURATION] = "100ms"));

    plan.traces_exits = plan.counts_pause_exits = true;

    json_auto_t *record = record_of(&plan, "ok");
    int64_t by_vcpu = 0;

    SKIP_UNLESS(json_is_object(json_at(record, "exits.by_reason")), "kvm:kvm_exit needs privilege");
    for (size_t id = 0; id < 3; id++)
        by_vcpu += vcpu_count_at(record, id, "exits.pause");
    ck_assert_int_eq(by_vcpu, count_at(record, "exits.pause"));
    ck_assert_int_ge(by_vcpu, 0);
    ck_assert_int_eq(by_vcpu > 0, !strcmp(ple_runs[_i].ple, "on"));
}

/* The lab compares the line that this prints with the kernel's own trace. */
START_TEST(pause_counter_agrees_with_exits_by_reason)
{
    ENTER(RING0_KVM);
    SKIP_UNLESS(!host_lacks_ple(&host, 0), "this host has no PLE");

    struct plan plan = exercise_for(RING0_KVM, &pause_for_a_while, "3", 200000);

    plan.traces_exits = plan.counts_pause_exits = true;

    json_auto_t *record = record_of(&plan, "ok");

    SKIP_UNLESS(json_is_object(json_at(record, "exits.by_reason")), "kvm:kvm_exit needs privilege");
    ck_assert_int_gt(count_at(record, "exits.pause"), 0);
    ck_assert_int_eq(count_at(record, "exits.pause"),
                     count_at(record, host.kvm.is_amd ? "exits.by_reason.pause"
                                                      : "exits.by_reason.PAUSE_INSTRUCTION"));
    printf("pause exits: %.0f\n", number_at(record, "exits.pause"));
    fflush(stdout);
}

START_TEST(exits_by_reason_agree_with_the_guest)
{
    ENTER(RING0_KVM);

    struct plan plan = exercise_for(RING0_KVM, &planted_relay, "3", 20);

    plan.traces_exits = true;

    json_auto_t *record = record_of(&plan, "ok");

    SKIP_UNLESS(json_is_object(json_at(record, "exits.by_reason")), "kvm:kvm_exit needs privilege");
    ck_assert_int_eq(
        count_at(record, host.kvm.is_amd ? "exits.by_reason.hlt" : "exits.by_reason.HLT"), 60);
    ck_assert_int_eq(
        count_at(record, host.kvm.is_amd ? "exits.by_reason.hypercall" : "exits.by_reason.VMCALL"),
        60);
}

START_TEST(tracepoint_is_left_alone_when_exit_reasons_are_off)
{
    ENTER(RING0_KVM);
    SKIP_UNLESS(host.can_trace_exits, "kvm:kvm_exit needs privilege");

    bool wants_reasons = _i;
    AUTO_HOST struct host tried = NO_HOST;
    struct config config = config_default(1);
    struct error error;

    config.exit_reasons = wants_reasons ? CHOICE_AUTO : CHOICE_OFF;

    struct host_needs needs = needs_of(&config);

    ck_assert(measure_prepare(&tried, &needs, MS_NS, &error));
    ck_assert_int_eq(tried.can_trace_exits, wants_reasons);
}

Suite *hardware_suite(void)
{
    Suite *suite = suite_create("hardware");
    TCase *lapic = add_host_case(suite, "lapic"), *exits = add_host_case(suite, "exits");

    add_tests(lapic, three_hundred_vcpus_are_each_kicked, 2);
    add_tests(lapic, halt_poll_is_set_for_one_vm, 1);
    add_tests(lapic, no_wake_up_is_lost_when_a_tick_displaces_a_wait,
              KVM_MODES * sound_lock_count(may_halt));
    add_tests(lapic, lock_that_forgets_its_displaced_wait_deadlocks, KVM_MODES);
    add_tests(lapic, interrupt_just_before_hlt_ends_the_halt_only_to_make_up_for_qemu, 1);
    add_tests(lapic, every_lock_takes_periodic_ticks, KVM_MODES * sound_lock_count(any_lock));
    add_tests(exits, overcommitted_spinners_take_ple_exits_unless_disabled, COUNT_OF(ple_runs));
    add_tests(exits, exits_by_reason_agree_with_the_guest, 1);
    add_tests(lapic, tracepoint_is_left_alone_when_exit_reasons_are_off, 2);
    add_tests(add_host_case(suite, "pause-count"), pause_counter_agrees_with_exits_by_reason, 1);
    return suite;
}
