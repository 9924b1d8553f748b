/*
 * Tests what elastic learns about its host, and when it yields. tests/cli/model.sh tests the
 * effects on a run.
 */
#include "guest/locks/elastic/run_period.h"
#include "harness/base/memory.h"
#include "tests/planted/host.h"
#include "tests/unit/fixture.h"

/* vCPU 0 keeps the lock. Rotation, whose yields name other vCPUs, is turned off. */
START_TEST(waiters_yield_to_the_holder_alone)
{
    struct plan plan =
        plan_for(NATIVE, SETTINGS([FLAG_LOCK] = "elastic", [FLAG_VCPUS] = "4",
                                  [FLAG_WORKLOAD] = "planted-hog", [FLAG_DURATION] = "300ms"));

    plan.jobs[0].tune[ELASTIC_QUANTUM] = 0;
    plan.grace_ns = 0;

    AUTO_SESSION struct session *session = run_plan(&plan);

    ck_assert_int_eq(session->result.status, STATUS_OK);
    ck_assert_uint_gt(yields_to[0], 0);
    ck_assert_uint_eq(yields_to[1] + yields_to[2] + yields_to[3], 0);
}

START_TEST(holder_of_another_lock_is_not_paced)
{
    struct plan plan =
        plan_for(NATIVE, SETTINGS([FLAG_LOCK] = "elastic", [FLAG_VCPUS] = "4",
                                  [FLAG_WORKLOAD] = "planted-nested", [FLAG_DURATION] = "700ms"));

    json_decref(record_of(&plan, "ok"));
}

/* A VM of four vCPUs whose clock counts nanoseconds. */
static struct cpu cpus[4];
static struct vm_state vm;

static void make_vm(void)
{
    for (uint32_t id = 0; id < COUNT_OF(cpus); id++)
        cpus[id] = (struct cpu){.id = id,
                                .count = COUNT_OF(cpus),
                                .tune[ELASTIC_QUANTUM] = 1400 * US_NS,
                                .tune[ELASTIC_STEP_ASIDE] = true,
                                .table = &vm,
                                .first_state = cpus[0].state,
                                .state_stride = sizeof *cpus,
                                .yields_are_directed = true,
                                .tsc_khz = 1000000};
    vm = (struct vm_state){0};
}

static struct tsc_range at(uint64_t tsc)
{
    return (struct tsc_range){tsc, tsc};
}

/* Simulates one run period of vCPU 0, which sees the period's end only to within 10 us. */
static void simulate_period(uint64_t length, bool by_host, uint64_t *random)
{
    uint64_t from_tsc = SECOND_NS + length - random_below(random, 10 * US_NS);

    period_start(&cpus[0], at(SECOND_NS), by_host);
    period_end_by_host(&cpus[0], (struct tsc_range){from_tsc, from_tsc + 10 * US_NS},
                       at(2 * SECOND_NS));
}

static void assert_predicts(uint64_t length)
{
    struct tsc_range end = slice_end(&cpus[0], at(0));

    ck_assert_uint_le(end.from_tsc, length);
    ck_assert_uint_ge(end.to_tsc + PERIOD_LATE_US * US_NS, length);
    ck_assert_uint_lt(length - end.from_tsc, 20 * US_NS);
}

/* A wake-up cuts every third run period short. Then the host's slice changes. */
START_TEST(slice_is_found_among_odd_periods)
{
    static const uint64_t slices[] = {700 * US_NS, 1400 * US_NS};
    uint64_t random = _i;

    make_vm();
    for (size_t i = 0; i < COUNT_OF(slices); i++) {
        for (int period = 0; period < 60; period++)
            simulate_period(period % 3 ? slices[i]
                                       : 100 * US_NS + random_below(&random, 500 * US_NS),
                            true, &random);
        assert_predicts(slices[i]);
    }
    ck_assert_uint_eq(rotation_quantum(&cpus[0], 0), 0);
}

/* Short run periods leave the estimate alone if they contain a halt or follow a yield. */
START_TEST(only_whole_periods_overrule_the_slice)
{
    bool has_halted = _i;
    uint64_t random = 1;

    make_vm();
    for (int period = 0; period < 20; period++)
        simulate_period(700 * US_NS, true, &random);
    cpus[0].woke_tsc = has_halted ? SECOND_NS + 1 : 0;
    for (int period = 0; period < 20; period++)
        simulate_period(300 * US_NS, has_halted, &random);
    assert_predicts(700 * US_NS);
}

/* Rotates vCPU 0, and then starts the vCPUs in the mask `runners`. Returns the target's id. */
static uint64_t rotate_before(unsigned runners)
{
    struct vcpu_state *own = own_state(&cpus[0]);
    uint64_t target = rotation_begin(&cpus[0], own->clock_tsc += 10 * MS_NS);

    for (uint32_t id = 1; id < COUNT_OF(cpus); id++)
        if (runners >> id & 1)
            rotation_follow(&cpus[id], at(own->clock_tsc + 3 * US_NS));
    rotation_end(&cpus[0], target, true);
    return target - 1;
}

/* vCPU 1 is on another pCPU, and vCPUs 2 and 3 share vCPU 0's. */
START_TEST(rotation_names_the_mate_that_has_waited_longest)
{
    make_vm();
    mates_add(own_state(&cpus[0]), mates_guess(&cpus[0]));
    ck_assert_uint_eq(rotate_before(1 << 1 | 1 << 2), 1);
    ck_assert_uint_eq(rotate_before(1 << 3), 2);
    ck_assert_uint_eq(rotate_before(1 << 2), 2);
    ck_assert_uint_eq(rotate_before(1 << 3), 3);
    ck_assert_uint_eq(rotate_before(1 << 2), 2);
    ck_assert_uint_eq(vm.losses, 0);
}

/*
 * Each case differs in what runs after a yield: a mate, other work, or other work and a target that
 * is not a mate.
 */
START_TEST(rotation_is_suspended_unless_a_mate_runs_next)
{
    static const unsigned runners[] = {1 << 2, 0, 1 << 1};

    make_vm();
    for (int period = 0; period < 20; period++)
        rotate_before(runners[_i]);
    ck_assert_int_eq(vm.suspended_until_tsc != 0, _i > 0);
}

Suite *elastic_suite(void)
{
    Suite *suite = suite_create("elastic");
    TCase *tests = add_host_case(suite, "elastic");

    add_tests(tests, waiters_yield_to_the_holder_alone, 1);
    add_tests(tests, holder_of_another_lock_is_not_paced, 1);
    add_tests(tests, slice_is_found_among_odd_periods, 3);
    add_tests(tests, only_whole_periods_overrule_the_slice, 2);
    add_tests(tests, rotation_names_the_mate_that_has_waited_longest, 1);
    add_tests(tests, rotation_is_suspended_unless_a_mate_runs_next, 3);
    return suite;
}
