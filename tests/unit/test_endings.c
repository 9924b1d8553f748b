/* Guests that deadlock, fault, starve or scribble, and how their runs end. */
#include "harness/base/memory.h"
#include "tests/planted/planted.h"
#include "tests/unit/fixture.h"

#include <signal.h>
#include <unistd.h>

START_TEST(lost_wake_up_is_a_deadlock)
{
    ENTER(MODE);

    struct plan plan =
        plan_for(MODE, SETTINGS([FLAG_LOCK] = "planted-never-kicks", [FLAG_VCPUS] = "3",
                                [FLAG_SPIN] = "0", [FLAG_HOLD] = "1ms", [FLAG_THINK] = "0"));

    plan.jobs[0].min_ops = UINT64_MAX;
    plan.duration_ns = 60 * MINUTE_NS; /* the deadlock must end it */

    json_auto_t *record = record_of(&plan, "deadlock");

    assert_contains(text_at(record, "detail"), "vCPU 0 is halted");
    assert_contains(text_at(record, "detail"), "vCPU 2 is halted");
    assert_contains(text_at(record, "detail"), "waiting for lock 0");
}

/* The guest's image begins at 0x200000. */
static const struct {
    enum planted_fault fault;
    const char *cause, *place;
} faults[] = {
    {PLANT_BAD_OPCODE, "#UD invalid opcode", "RIP 0x2"},
    {PLANT_NULL_STORE, "#PF page fault", "RIP 0x2"},
    {PLANT_BAD_PORT, "port 0x10", "RIP 0x2"},
    {PLANT_WILD_ASSERTION, "outside guest memory", "RIP"},
    {PLANT_ASSERTION, "tests/planted/workloads.c", "RIP 0x2"},
};

/* The run would last an hour, and the other vCPUs never get the lock. */
static json_t *record_of_fault(enum mode mode, enum planted_fault fault)
{
    struct plan plan = plan_for(
        mode,
        SETTINGS([FLAG_WORKLOAD] = "planted-fault", [FLAG_VCPUS] = "3", [FLAG_DURATION] = "60m"));

    plan.jobs[0].seed = fault;
    return record_of(&plan, "fault");
}

START_TEST(guest_fault_names_its_vcpu_cause_and_rip)
{
    enum mode mode = (enum mode)(_i % GUEST_MODES);
    int row = _i / GUEST_MODES;

    ENTER(mode);

    json_auto_t *record = record_of_fault(mode, faults[row].fault);

    assert_contains(text_at(record, "detail"), "VM 0 vCPU 2: ");
    assert_contains(text_at(record, "detail"), faults[row].cause);
    assert_contains(text_at(record, "detail"), faults[row].place);
}

START_TEST(native_assertion_is_a_fault)
{
    json_auto_t *record = record_of_fault(NATIVE, PLANT_ASSERTION);

    assert_contains(text_at(record, "detail"), "fault != PLANT_ASSERTION");
}

START_TEST(kick_to_a_missing_vcpu_is_harmless)
{
    ENTER(MODE);

    struct plan plan =
        plan_for(MODE, SETTINGS([FLAG_WORKLOAD] = "planted-stray", [FLAG_VCPUS] = "2"));

    plan.jobs[0].min_ops = 2;

    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_int_eq(session->result.status, STATUS_OK);
    ck_assert_int_eq(session->vcpu_threads[1].end, VCPU_THREAD_DONE);
    ck_assert_uint_ge(session->vcpu_threads[1].worker->counts[COUNTER_KICKS], 10);
}

START_TEST(nonsense_in_guest_memory_is_harmless)
{
    ENTER(MODE);

    struct plan plan = plan_for(
        MODE,
        SETTINGS([FLAG_WORKLOAD] = "planted-scribble", [FLAG_VCPUS] = "1", [FLAG_STALLS] = ""));

    plan.jobs[0].min_ops = 1;
    plan.jobs[0].log_capacity = 1024;
    json_decref(record_of(&plan, "violation"));
}

/* The hog takes the lock in the warm-up, so the one wait in the window is open from end to end. */
START_TEST(starved_vcpu_shows_and_the_run_still_ends)
{
    ENTER(MODE);

    struct plan plan = plan_for(MODE, SETTINGS([FLAG_WORKLOAD] = "planted-hog", [FLAG_VCPUS] = "2",
                                               [FLAG_WARMUP] = "300ms", [FLAG_DURATION] = "50ms"));

    plan.grace_ns = MS_NS;

    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_int_eq(session->result.status, STATUS_OK);
    ck_assert_int_eq(session->vcpu_threads[1].end, VCPU_THREAD_STOPPED);
    ck_assert_uint_eq(session->vcpu_threads[0].worker->results.acquisitions, 0);
    for (enum timed timed = TIMED_WAIT; timed <= TIMED_OP; timed++)
        ck_assert_uint_eq(session->vcpu_threads[1].worker->results.max_cycles[timed],
                          session->boundary_tsc[WINDOW_END] - session->boundary_tsc[WINDOW_START]);
}

START_TEST(idle_vcpu_is_no_deadlock_but_a_forgotten_one_is)
{
    ENTER(MODE);

    struct plan idle = exercise_for(MODE, &planted_sleep, "2", 1);
    struct plan forgotten = exercise_for(MODE, &planted_sleep, "2", 0);

    idle.duration_ns = 500 * MS_NS;
    forgotten.duration_ns = 60 * MINUTE_NS;
    json_decref(record_of(&idle, "ok"));
    json_decref(record_of(&forgotten, "deadlock"));
}

START_TEST(failed_comparison_brings_its_place_and_values)
{
    ENTER(MODE);

    struct plan plan = exercise_for(MODE, &planted_comparison, "3", 5000000007);
    json_auto_t *record = record_of(&plan, "fault");
    struct short_text place = short_text("tests/planted/programs.c:%d:", planted_comparison_line);

    assert_contains(text_at(record, "detail"), place.text);
    assert_contains(text_at(record, "detail"),
                    "argument < worker->cpu.count, but saw 5000000007 and 3");
}

START_TEST(stop_between_two_waits_is_noticed)
{
    cpu_set_t cpus = {0};
    struct suspension suspension = suspension_begin(&host, &cpus);

    if (_i)
        kill(getpid(), SIGCONT);
    suspension_end(&suspension);
    ck_assert_int_eq(suspension.has_happened, _i);
}

Suite *endings_suite(void)
{
    Suite *suite = suite_create("endings");
    TCase *tests = add_host_case(suite, "endings");

    add_tests(tests, lost_wake_up_is_a_deadlock, MODES);
    add_tests(tests, guest_fault_names_its_vcpu_cause_and_rip, GUEST_MODES * COUNT_OF(faults));
    add_tests(tests, native_assertion_is_a_fault, 1);
    add_tests(tests, kick_to_a_missing_vcpu_is_harmless, MODES);
    add_tests(tests, nonsense_in_guest_memory_is_harmless, MODES);
    add_tests(tests, starved_vcpu_shows_and_the_run_still_ends, MODES);
    add_tests(tests, idle_vcpu_is_no_deadlock_but_a_forgotten_one_is, MODES);
    add_tests(tests, failed_comparison_brings_its_place_and_values, MODES);
    add_tests(tests, stop_between_two_waits_is_noticed, 2);
    return suite;
}
