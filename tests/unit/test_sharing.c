/* vCPUs that leave their pCPU to others: idle time, neighbours, and the time of an operation. */
#include "harness/base/memory.h"
#include "tests/unit/fixture.h"

static const char *const idle_locks[] = {"tas", "pv-ticket"};

/* Grace is ample, so a vCPU that nothing wakes would be found stopped. */
START_TEST(every_operation_is_followed_by_a_halt_that_ends)
{
    ENTER(MODE);

    struct plan plan =
        plan_for(MODE, SETTINGS([FLAG_LOCK] = idle_locks[ROW], [FLAG_VCPUS] = "3",
                                [FLAG_SPIN] = "0", [FLAG_IDLE] = "2ms", [FLAG_DURATION] = "200ms"));
    json_auto_t *record = record_of(&plan, "ok");
    int64_t ops = count_at(record, "result.ops");

    ck_assert_int_eq(count_at(record, "result.stopped"), 0);
    ck_assert_int_gt(ops, 3);
    ck_assert_int_le(ops, 3 * (number_at(record, "result.seconds") / 0.0019 + 1));
    ck_assert_int_le(llabs(count_at(record, "result.idles") - ops), 3);
    ck_assert_int_ge(count_at(record, "result.halts"), ops - 3);
    if (MODE != NATIVE && host.kvm.has_stats)
        ck_assert_int_gt(count_at(record, "exits.halt"), 0);
}

START_TEST(idle_time_and_ticks_share_the_timer)
{
    ENTER(KVM_MODE);

    struct plan plan = plan_for(KVM_MODE, SETTINGS([FLAG_LOCK] = "pv-ticket", [FLAG_TICK] = "200",
                                                   [FLAG_IDLE] = "1ms", [FLAG_DURATION] = "200ms"));
    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_int_eq(count_at(record, "result.stopped"), 0);
    ck_assert_int_gt(count_at(record, "result.idles"), 4);
    ck_assert_int_ge(count_at(record, "result.ticks") + 4, count_at(record, "result.idles"));
}

/* On a loaded host, a vCPU can miss a whole window. */
static struct session *run_until(const struct plan *plan, bool (*is_usable)(const struct session *))
{
    for (int run = 0; run < 100; run++) {
        struct session *session = run_plan(plan);

        if (is_usable(session))
            return session;
        session_free(&session);
    }
    ck_abort_msg("no run had the events that the test needs");
}

/* At most one acquisition comes after the window. */
static bool began_before_the_window(const struct session *session)
{
    const struct worker *worker = session->vcpu_threads[0].worker;

    return worker->acquisitions > worker->results.acquisitions + 1;
}

static double cycles_in(const struct worker *worker, enum timed timed)
{
    double sum = 0;

    for (uint32_t bucket = 0; bucket < HISTOGRAM_BUCKETS; bucket++)
        sum +=
            (double)worker->results.times[timed].counts[bucket] * (double)histogram_middle(bucket);
    return sum;
}

/*
 * However the vCPUs were scheduled, operations fill the window but for the idle time. The 4% are
 * for the histogram's buckets.
 */
START_TEST(operations_account_for_all_time_but_the_idle)
{
    bool idles = _i;
    struct plan plan = plan_for(
        NATIVE, SETTINGS([FLAG_LOCK] = "tas", [FLAG_VCPUS] = "6", [FLAG_IDLE] = idles ? "5ms" : "0",
                         [FLAG_HOLD] = "0", [FLAG_WARMUP] = "100ms", [FLAG_DURATION] = "200ms"));
    AUTO_SESSION struct session *session = run_until(&plan, began_before_the_window);
    const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[0];
    double window =
        (double)(session->boundary_tsc[WINDOW_END] - session->boundary_tsc[WINDOW_START]);
    double idle =
        fmax(0, vcpu_thread->counts[COUNTER_IDLES] - 2) * (double)plan.jobs[0].idle_cycles;
    double busy = cycles_in(vcpu_thread->worker, TIMED_OP);

    ck_assert_double_le(busy + idle, 1.04 * window);
    ck_assert_double_ge(busy, idles ? cycles_in(vcpu_thread->worker, TIMED_WAIT) : 0.96 * window);
}

START_TEST(neighbours_run_their_own_job_and_stay_out_of_the_result)
{
    bool takes_locks = ROW;
    const char *job = takes_locks ? "pv-ticket" : "busy";

    ENTER(MODE);

    struct plan plan =
        plan_for(MODE, SETTINGS([FLAG_LOCK] = "tas", [FLAG_VCPUS] = "2", [FLAG_NEIGHBOUR] = job,
                                [FLAG_NEIGHBOURS] = "2", [FLAG_SPIN] = "0", [FLAG_THINK] = "0",
                                [FLAG_HOLD] = "50us", [FLAG_DURATION] = "200ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct vcpu_thread *vcpu_threads = session->vcpu_threads;
    json_auto_t *record = json_object();

    record_add_results(record, session);

    const json_t *last = json_array_get(json_at(record, "neighbours"), 1);
    double last_ops = vcpu_threads[4].counts[COUNTER_OPS] + vcpu_threads[5].counts[COUNTER_OPS];

    ck_assert_str_eq(text_at(record, "status"), "ok");
    ck_assert_uint_eq(json_array_size(json_at(record, "vcpus")), 2);
    ck_assert_int_eq(count_at(record, "result.ops"),
                     vcpu_threads[0].counts[COUNTER_OPS] + vcpu_threads[1].counts[COUNTER_OPS]);
    ck_assert_int_eq(count_at(record, "result.halts"), 0);
    ck_assert_str_eq(text_at(last, "lock"), job);
    ck_assert_double_gt(last_ops, 0);
    ck_assert_double_eq_tol(number_at(last, "ops_per_s") * session->result.seconds, last_ops, 0.01);
    ck_assert_double_gt(number_at(last, "cpu_seconds"), 0);
    ck_assert_int_eq(vcpu_threads[4].worker->acquisitions + vcpu_threads[5].worker->acquisitions >
                         0,
                     takes_locks);
}

START_TEST(only_a_busy_neighbour_never_idles)
{
    bool is_busy = _i;
    struct plan plan =
        plan_for(NATIVE, SETTINGS([FLAG_VCPUS] = "1", [FLAG_NEIGHBOUR] = is_busy ? "busy" : "tas",
                                  [FLAG_IDLE] = "1ms", [FLAG_DURATION] = "100ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_int_eq(session->vcpu_threads[1].worker->counts[COUNTER_IDLES] == 0, is_busy);
}

static bool both_vms_had_exits(const struct session *session)
{
    return session->guests[0].counts[COUNTER_EXITS] > 0 &&
           session->guests[1].counts[COUNTER_HALT_EXITS] > 0;
}

START_TEST(neighbours_exits_are_not_traced)
{
    ENTER(RING0_KVM);

    struct plan plan = plan_for(
        RING0_KVM,
        SETTINGS([FLAG_LOCK] = "tas", [FLAG_NEIGHBOUR] = "tas", [FLAG_DURATION] = "100ms"));

    plan.jobs[1].idle_ns = MS_NS;
    plan.jobs[1].idle_cycles = (uint64_t)(MS_NS * host.tsc_per_ns);
    plan.traces_exits = true;

    AUTO_SESSION struct session *session = run_until(&plan, both_vms_had_exits);
    json_auto_t *record = json_object();

    SKIP_UNLESS(session->exits.is_available, "kvm:kvm_exit needs privilege");
    record_add_results(record, session);
    ck_assert_uint_gt(json_object_size(json_at(record, "exits.by_reason")), 0);
    ck_assert(!json_at(record, "exits.by_reason.hlt") && !json_at(record, "exits.by_reason.HLT"));
}

Suite *sharing_suite(void)
{
    Suite *suite = suite_create("sharing");
    TCase *tests = add_host_case(suite, "sharing");

    add_tests(tests, every_operation_is_followed_by_a_halt_that_ends, MODES * COUNT_OF(idle_locks));
    add_tests(tests, idle_time_and_ticks_share_the_timer, KVM_MODES);
    add_tests(tests, operations_account_for_all_time_but_the_idle, 2);
    add_tests(tests, neighbours_run_their_own_job_and_stay_out_of_the_result, 2 * MODES);
    add_tests(tests, only_a_busy_neighbour_never_idles, 2);
    add_tests(tests, neighbours_exits_are_not_traced, 1);
    return suite;
}
