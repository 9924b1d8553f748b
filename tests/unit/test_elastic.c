/* What elastic learns of its host, and when it yields. tests/cli/model.sh has the effects. */
#include "guest/locks/pace.h"
#include "harness/base/memory.h"
#include "tests/planted/host.h"
#include "tests/unit/fixture.h"

/* vCPU 0 keeps the lock. A rotation, which names its caller, is turned off. */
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

/* In cycles: ticks at 1 kHz that come up to 2 us late, and looks at the clock every 10 us. */
enum { PERIOD = 2500000, LATENESS = 5000, BLUR = 12500, TURNS = 200 };
#define FIRST_TICK_TSC (UINT64_C(1) << 40)

static void learn_tick(struct grid *grid, uint64_t number, int64_t turn, uint64_t *random)
{
    uint64_t tick_tsc = FIRST_TICK_TSC + number * PERIOD + random_below(random, LATENESS);

    if (grid->trust)
        grid_learn(grid, tick_tsc, 0, turn);
    else
        grid_learn(grid, tick_tsc - BLUR + random_below(random, 2 * BLUR), BLUR, turn);
}

static void learn_wake_up(struct grid *grid, uint64_t number, uint64_t *random)
{
    uint32_t turn = random_below(random, 4 * PERIOD);

    grid_learn(grid, FIRST_TICK_TSC + number * PERIOD + turn, BLUR, turn);
}

static void assert_foresees(const struct grid *grid, uint64_t number)
{
    uint64_t tick_tsc = FIRST_TICK_TSC + number * PERIOD;

    ck_assert_double_eq_tol(grid_tick_after(grid, tick_tsc - PERIOD / 2), tick_tsc, 2 * LATENESS);
    ck_assert_uint_lt(grid_margin(grid), 5L * LATENESS);
}

/* A turn is 4 ticks long, and a wake-up ends every other one. One tick comes very late. */
START_TEST(ticks_are_found_among_wake_ups)
{
    struct grid grid = {0};
    uint64_t random = _i;

    for (uint64_t turn = 0; turn < TURNS; turn++) {
        learn_tick(&grid, 4 * turn, 4 * PERIOD - random_below(&random, 50000), &random);
        if (turn > 2)
            learn_wake_up(&grid, 4 * turn, &random);
    }
    grid_learn(&grid, FIRST_TICK_TSC + 4L * TURNS * PERIOD + 100000, 0, 4L * PERIOD);
    ck_assert_double_eq_tol(grid.period, 4.0 * PERIOD, 100);
    assert_foresees(&grid, 4L * (TURNS + 8));
}

/* At once or after a while, yields shift the turns against each other by whole ticks. */
START_TEST(ticks_within_a_long_turn_are_found)
{
    struct grid grid = {0};
    uint64_t random = _i;
    uint64_t number = 0;

    for (uint64_t turn = 0; turn < TURNS; turn++) {
        number += 13 + (turn > 10UL * _i ? random_below(&random, 13) : 0);
        learn_tick(&grid, number, 13L * PERIOD, &random);
        if (turn > 10)
            ck_assert_uint_gt(grid.trust, 0);
    }
    ck_assert_double_eq_tol(grid.period, PERIOD, 100);
    assert_foresees(&grid, number + 17);
}

START_TEST(grid_that_no_longer_fits_is_given_up_for_the_next)
{
    struct grid grid = {0};
    uint64_t random = _i;

    for (uint64_t turn = 0; turn < TURNS; turn++)
        grid_learn(&grid, FIRST_TICK_TSC - (TURNS - turn) * 7654321, 0, 7654321);
    ck_assert_uint_eq(grid.period, 7654321);
    for (uint64_t turn = 0; turn < TURNS; turn++)
        learn_tick(&grid, turn, PERIOD, &random);
    assert_foresees(&grid, TURNS + 3);
}

/* The guess comes from turns that were cut to a half, so every other tick then fails to come. */
START_TEST(grid_that_is_too_fine_is_given_up)
{
    struct grid grid = {0};
    uint64_t random = _i;

    for (uint64_t turn = 0; turn < TURNS; turn++) {
        learn_tick(&grid, turn, turn < 4 ? PERIOD / 2 : PERIOD, &random);
        if (turn == 4)
            ck_assert_double_eq_tol(grid.period, PERIOD / 2.0, BLUR);
        if (grid.trust && grid.period < PERIOD * 3 / 4)
            grid_note_absence(&grid);
    }
    ck_assert_double_eq_tol(grid.period, PERIOD, 100);
}

/* Its steal time has changed in either case, since a vCPU that wakes also waits for its pCPU. */
START_TEST(turn_that_a_halt_ended_is_not_taken_for_a_tick)
{
    static struct runner runner = {.steal_fd = -1};
    static struct worker worker = {.machine = &runner};
    struct turns turns = {0};
    uint64_t end_tsc = FIRST_TICK_TSC + PERIOD;
    bool has_halted = _i;

    worker.cpu.table = &turns;
    worker.cpu.woke_tsc = has_halted ? end_tsc + PERIOD : FIRST_TICK_TSC;
    *own_pace(&worker.cpu) =
        (struct pace){.turn_tsc = FIRST_TICK_TSC, .looked_tsc = end_tsc, .steal_ns = 1};
    ck_assert(pace_was_preempted(&worker.cpu, end_tsc + 2L * PERIOD, 0));
    ck_assert_uint_eq(turns.grid.latest_tsc, has_halted ? 0 : end_tsc);
}

/* The VM's next turn begins just after each yield, long after it, or just after it at a tick. */
START_TEST(rotation_rests_unless_the_vm_takes_up_its_own_yields)
{
    static const struct {
        uint64_t yield_at, begin_at;
        bool rests;
    } cases[] = {{4000000, 4100000, false}, {4000000, 6000000, true}, {9950000, 10050000, true}};
    struct turns turns = {.grid = {.latest_tsc = FIRST_TICK_TSC, .period = 10000000, .trust = 1}};

    for (uint64_t turn = 0; turn < 20; turn++) {
        uint64_t tick_tsc = FIRST_TICK_TSC + turn * turns.grid.period;

        turns_note_yield(&turns, tick_tsc + cases[_i].yield_at);
        if (turn != 5)
            turns_note_begin(&turns, tick_tsc + cases[_i].begin_at, BLUR);
    }
    ck_assert_int_eq(turns.rest_tsc != 0, cases[_i].rests);
}

Suite *elastic_suite(void)
{
    Suite *suite = suite_create("elastic");
    TCase *tests = add_host_case(suite, "elastic");

    add_tests(tests, waiters_yield_to_the_holder_alone, 1);
    add_tests(tests, holder_of_another_lock_is_not_paced, 1);
    add_tests(tests, ticks_are_found_among_wake_ups, 2);
    add_tests(tests, ticks_within_a_long_turn_are_found, 2);
    add_tests(tests, grid_that_no_longer_fits_is_given_up_for_the_next, 2);
    add_tests(tests, grid_that_is_too_fine_is_given_up, 1);
    add_tests(tests, turn_that_a_halt_ended_is_not_taken_for_a_tick, 2);
    add_tests(tests, rotation_rests_unless_the_vm_takes_up_its_own_yields, 3);
    return suite;
}
