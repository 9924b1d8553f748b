/* Whole runs, in a guest on every ring and wake path, and on host threads. */
#include "guest/locks/elastic/state.h"
#include "guest/workload.h"
#include "harness/base/memory.h"
#include "tests/unit/fixture.h"

#include <stdlib.h>

/* Those that run in every mode. The planted ones are registered last. */
static const struct workload *sound_workload(int index)
{
    for (size_t i = 0; !strstr(workload_at(i)->name, "planted-"); i++) {
        if (workload_at(i)->take_ipi)
            continue;
        if (index == 0)
            return workload_at(i);
        index--;
    }
    return NULL;
}

static int sound_workload_count(void)
{
    int count = 0;

    while (sound_workload(count))
        count++;
    return count;
}

START_TEST(lock_excludes_across_the_wrap)
{
    const struct lock_type *type = sound_lock(any_lock, ROW);

    ENTER(MODE);

    struct plan plan = plan_for(MODE, SETTINGS([FLAG_LOCK] = type->name, [FLAG_VCPUS] = "3",
                                               [FLAG_THINK] = "0", [FLAG_SPIN] = "16spins"));

    plan.jobs[0].min_ops = 3;

    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct guarded *guarded = session->guests[0].arena.locks;
    uint64_t acquisitions = 0;

    ck_assert_int_eq(session->result.status, STATUS_OK);
    for (uint32_t id = 0; id < 3; id++) {
        ck_assert_int_eq(session->vcpu_threads[id].end, VCPU_THREAD_DONE);
        acquisitions += session->vcpu_threads[id].worker->acquisitions;
    }
    ck_assert_uint_eq(guarded->data[0], acquisitions);
    ck_assert_uint_gt(LOCK_FIRST_TICKET + acquisitions, UINT16_MAX + 1);
    ck_assert_uint_eq(guarded->ledger.passed_count, 0);
}

/* Gives what the workload's own audit found. The guest must see the violation in every run. */
static uint64_t audit_of_broken_run(const struct plan *plan)
{
    AUTO_SESSION struct session *session = run_plan(plan);
    const struct arena *arena = &session->guests[0].arena;
    struct audit audit = {.data = arena->data, .locks = arena->locks, .vcpus = 4};
    uint64_t seen_by_guest = 0;

    for (uint32_t id = 0; id < 4; id++) {
        audit.acquisitions += arena->workers[id].acquisitions;
        seen_by_guest += arena->workers[id].violations;
    }
    ck_assert_int_eq(session->result.status, STATUS_VIOLATION);
    ck_assert_uint_gt(seen_by_guest, 0);
    return workload_named(plan->jobs[0].workload)->check(&audit);
}

/*
 * Long holds and no thinking, so that even on one CPU a preemption lands in the lock. The audit
 * sees only the end, by when later operations may have drained a damaged queue, so it gets several
 * runs.
 */
START_TEST(broken_breaks_each_workloads_own_invariant)
{
    uint64_t found = 0;

    ENTER(MODE);

    struct plan plan =
        plan_for(MODE, SETTINGS([FLAG_LOCK] = "broken", [FLAG_WORKLOAD] = sound_workload(ROW)->name,
                                [FLAG_VCPUS] = "4", [FLAG_HOLD] = "200us", [FLAG_THINK] = "0"));

    plan.jobs[0].min_ops = 60;
    for (int run = 0; run < 10 && !found; run++, plan.jobs[0].seed++)
        found = audit_of_broken_run(&plan);
    ck_assert_uint_gt(found, 0);
}

START_TEST(workload_runs_on_one_vcpu_and_follows_its_seed)
{
    uint64_t endings[3];

    ENTER(MODE);
    for (int run = 0; run < 3; run++) {
        struct plan plan =
            plan_for(MODE, SETTINGS([FLAG_WORKLOAD] = sound_workload(ROW)->name, [FLAG_VCPUS] = "1",
                                    [FLAG_SEED] = run < 2 ? "7" : "8"));

        plan.duration_ns = 0; /* so that it does exactly its rounds */
        plan.jobs[0].min_ops = 20;

        AUTO_SESSION struct session *session = run_plan(&plan);
        const struct arena *arena = &session->guests[0].arena;

        ck_assert_int_eq(session->result.status, STATUS_OK);
        endings[run] = arena->workers[0].acquisitions;
        for (uint32_t lock = 0; lock < arena->lock_count; lock++)
            endings[run] = endings[run] * 31 + arena->locks[lock].data[0];
        ck_assert_uint_gt(arena->workers[0].acquisitions, 0);
    }
    ck_assert_uint_eq(endings[0], endings[1]);
    ck_assert(!strcmp(sound_workload(ROW)->name, "counter") || endings[0] != endings[2]);
}

START_TEST(invariant_survives_a_forced_stop)
{
    int64_t stopped = 0;

    ENTER(MODE);
    for (int run = 0; run < 4; run++) {
        struct plan plan = plan_for(
            MODE, SETTINGS([FLAG_LOCK] = "tas", [FLAG_WORKLOAD] = sound_workload(ROW)->name,
                           [FLAG_HOLD] = "0", [FLAG_THINK] = "0"));

        plan.grace_ns = 0;

        json_auto_t *record = record_of(&plan, "ok");

        stopped += count_at(record, "result.stopped");
    }
    ck_assert_int_gt(stopped, 0);
}

/* A preemptable lock is FIFO too when nobody times out. */
static bool can_be_fifo(const struct lock_type *type)
{
    return (type->fifo || type->uses_tau) && type->queue != QUEUE_UNCOUNTED;
}

START_TEST(fifo_lock_has_no_out_of_order_acquisition)
{
    ENTER(MODE);

    struct plan plan = plan_for(
        MODE, SETTINGS([FLAG_LOCK] = sound_lock(can_be_fifo, ROW)->name, [FLAG_TAU] = "inf",
                       [FLAG_VCPUS] = "3", [FLAG_THINK] = "0", [FLAG_DURATION] = "40ms"));
    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_int_eq(count_at(record, "result.out_of_order"), 0);
}

static const struct {
    const char *lock, *event;
} passers[] = {{"preemptable", "result.events.timeouts"}, {"pv-qspinlock", "result.events.steals"}};

START_TEST(passing_a_waiter_is_counted)
{
    struct plan plan = plan_for(
        NATIVE, SETTINGS([FLAG_LOCK] = passers[_i].lock, [FLAG_VCPUS] = "6", [FLAG_HOLD] = "20us",
                         [FLAG_THINK] = "0", [FLAG_DURATION] = "300ms"));
    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_int_gt(count_at(record, passers[_i].event), 0);
    ck_assert_int_gt(count_at(record, "result.out_of_order"), 0);
}

static const char *const uncounted[] = {"tas", "elastic", "mcs", "qspinlock"};

START_TEST(order_that_is_not_counted_is_null)
{
    struct plan plan = plan_for(NATIVE, SETTINGS([FLAG_LOCK] = uncounted[_i]));
    json_auto_t *record = record_of(&plan, "ok");

    ck_assert(json_is_null(json_at(record, "result.out_of_order")));
}

static void assert_n_halts_and_kicks(const json_t *record, enum mode mode, int64_t vcpus,
                                     int64_t each)
{
    ck_assert_int_eq(count_at(record, "result.stopped"), 0);
    ck_assert_int_eq(count_at(record, "result.halts"), vcpus * each);
    ck_assert_int_eq(count_at(record, "result.kicks"), vcpus * each);
    if (mode == NATIVE) {
        ck_assert(json_is_null(json_at(record, "exits.halt")) && !json_at(record, "kvm_stats"));
        return;
    }
    ck_assert_int_eq(count_at(record, "exits.hypercall"),
                     vcpus * each + count_at(record, "result.yields"));
    for (size_t id = 0; id < (size_t)vcpus; id++)
        ck_assert_int_eq(vcpu_count_at(record, id, "exits.halt"), each);
    if (!host.kvm.has_stats)
        return;
    ck_assert_int_eq(count_at(record, "kvm_stats.halt_exits"), vcpus * each);
    ck_assert_int_eq(count_at(record, "kvm_stats.hypercalls"),
                     has_kvm_wake(mode) ? count_at(record, "exits.hypercall") : 0);
    /* A software back end emulates port I/O, and takes no exit for it. */
    if (!host.interprets_ring0)
        ck_assert_int_eq(count_at(record, "kvm_stats.io_exits"), count_at(record, "exits.io"));
}

START_TEST(every_vcpu_is_kicked_and_counters_are_exact)
{
    ENTER(MODE);

    struct plan plan = exercise_for(MODE, &planted_relay, "7", 25);

    plan.vms = 2;
    plan.jobs[1] = plan.jobs[0];

    json_auto_t *record = record_of(&plan, "ok");

    assert_n_halts_and_kicks(record, MODE, 14, 25);
}

START_TEST(kick_before_the_halt_is_kept)
{
    ENTER(MODE);

    struct plan plan = exercise_for(MODE, &planted_early_kick, ROW ? "3" : "1", 5);
    json_auto_t *record = record_of(&plan, "ok");

    assert_n_halts_and_kicks(record, MODE, ROW ? 3 : 1, 5);
}

START_TEST(warm_up_is_left_out_of_every_counter)
{
    ENTER(MODE);

    struct plan plan = plan_for(
        MODE,
        SETTINGS([FLAG_WORKLOAD] = "planted-stray", [FLAG_VCPUS] = "1", [FLAG_WARMUP] = "150ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct vcpu_thread *vcpu_thread = session->vcpu_threads;
    int64_t kicks = (int64_t)vcpu_thread->counts[COUNTER_KICKS];

    /* An operation is 5 kicks and 5 yields, and each edge may split one. */
    ck_assert_double_gt(vcpu_thread->samples[WINDOW_START].counts[COUNTER_KICKS], 0);
    ck_assert_int_le(llabs(kicks - 5 * (int64_t)vcpu_thread->worker->results.ops), 5);
    if (MODE == RING0_VMM || MODE == RING3_VMM)
        ck_assert_int_le(llabs((int64_t)vcpu_thread->counts[COUNTER_HYPERCALL_EXITS] - 2 * kicks),
                         3);
}

START_TEST(each_vm_has_its_own_job)
{
    ENTER(MODE);

    struct plan plan = plan_for(MODE, SETTINGS([FLAG_LOCK] = "tas", [FLAG_VCPUS] = "1"));
    struct plan other = plan_for(
        MODE,
        SETTINGS([FLAG_LOCK] = "pv-ticket", [FLAG_WORKLOAD] = "planted-stray", [FLAG_VCPUS] = "2"));

    plan.vms = 2;
    plan.jobs[1] = other.jobs[0];
    plan.jobs[0].min_ops = plan.jobs[1].min_ops = 2;

    AUTO_SESSION struct session *session = run_plan(&plan);
    const struct vcpu_thread *vcpu_threads = session->vcpu_threads;

    ck_assert_int_eq(session->result.status, STATUS_OK);
    ck_assert_uint_eq(session->vcpu_thread_count, 3);
    ck_assert(vcpu_threads[0].worker->acquisitions >= 2 &&
              vcpu_threads[0].worker->counts[COUNTER_KICKS] == 0);
    ck_assert(vcpu_threads[2].worker->acquisitions == 0 &&
              vcpu_threads[2].worker->counts[COUNTER_KICKS] >= 10);
    ck_assert(isnan(vcpu_threads[0].counts[COUNTER_OUT_OF_ORDER]) &&
              !isnan(vcpu_threads[2].counts[COUNTER_OUT_OF_ORDER]));
}

/* By the kernel's own record of switches, where perf allows it. */
static void assert_stayed_on_its_pcpu(const struct session *session,
                                      const struct vcpu_thread *vcpu_thread)
{
    const struct switch_trace *trace = &session->switches;
    size_t seen = 0;

    for (size_t at = 0; at < trace->count; at++) {
        const struct context_switch *one = &trace->switches[at];

        if (one->tid != (uint32_t)vcpu_thread->thread.tid)
            continue;
        if (switches_to_tsc(trace, one->raw_ns) <= session->boundary_tsc[WINDOW_START])
            continue;
        ck_assert_int_eq(one->cpu, vcpu_thread->pcpu);
        seen++;
    }
    ck_assert_uint_gt(seen, 0);
}

static const struct {
    const char *pin;
    bool shares_with_0[4];
} layouts[] = {{"balanced", {true, false, true, false}}, {"stacked", {true, true, false, false}}};

START_TEST(pinning_follows_the_flag)
{
    SKIP_UNLESS(pcpu_count() == 2, "it needs two CPUs");

    struct plan plan = plan_for(
        NATIVE, SETTINGS([FLAG_LOCK] = "tas", [FLAG_VMS] = "2", [FLAG_PIN] = layouts[_i].pin,
                         [FLAG_STALLS] = "", [FLAG_DURATION] = "100ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);

    for (int i = 0; i < 4; i++) {
        const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[i];

        ck_assert_int_eq(vcpu_thread->pcpu == session->vcpu_threads[0].pcpu,
                         layouts[_i].shares_with_0[i]);
    }
    SKIP_UNLESS(session->switches.is_available, session->switches.why_not.text);
    for (int i = 0; i < 4; i++)
        assert_stayed_on_its_pcpu(session, &session->vcpu_threads[i]);
}

Suite *runs_suite(void)
{
    Suite *suite = suite_create("runs");
    TCase *tests = add_host_case(suite, "runs");

    add_tests(tests, lock_excludes_across_the_wrap, MODES * sound_lock_count(any_lock));
    add_tests(tests, broken_breaks_each_workloads_own_invariant, MODES * sound_workload_count());
    add_tests(tests, workload_runs_on_one_vcpu_and_follows_its_seed,
              MODES * sound_workload_count());
    add_tests(tests, invariant_survives_a_forced_stop, MODES * sound_workload_count());
    add_tests(tests, fifo_lock_has_no_out_of_order_acquisition,
              MODES * sound_lock_count(can_be_fifo));
    add_tests(tests, order_that_is_not_counted_is_null, COUNT_OF(uncounted));
    add_tests(tests, passing_a_waiter_is_counted, COUNT_OF(passers));
    add_tests(tests, every_vcpu_is_kicked_and_counters_are_exact, MODES);
    add_tests(tests, kick_before_the_halt_is_kept, MODES * 2);
    add_tests(tests, warm_up_is_left_out_of_every_counter, MODES);
    add_tests(tests, each_vm_has_its_own_job, MODES);
    add_tests(tests, pinning_follows_the_flag, COUNT_OF(layouts));
    return suite;
}
