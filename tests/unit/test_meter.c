/* The measuring loop's arithmetic. */
#include "guest/workload.h"
#include "harness/base/memory.h"
#include "harness/session/internal.h"
#include "tests/unit/fixture.h"

START_TEST(histogram_is_within_its_stated_error)
{
    for (uint64_t cycles = 1; cycles < UINT64_C(1) << 47; cycles += cycles / 37 + 1) {
        double middle = (double)histogram_middle(histogram_bucket(cycles));

        ck_assert_double_le(fabs(middle - (double)cycles), 0.032 * (double)cycles);
        ck_assert_uint_ge(histogram_bucket(cycles), histogram_bucket(cycles - 1));
    }
    ck_assert_uint_eq(histogram_bucket(UINT64_MAX), HISTOGRAM_BUCKETS - 1);
}

static const struct {
    uint64_t begin, end, counted, cycles;
    bool is_cut;
} waits[] = {{10, 90, 0, 0},          {10, 130, 1, 30, true},  {120, 150, 1, 30},
             {190, 500, 1, 10, true}, {10, 500, 1, 100, true}, {200, 500, 0, 0},
             {150, 149, 1, 0}};

START_TEST(wait_is_clipped_to_the_window)
{
    struct worker worker = {.began_tsc[TIMED_OP] = waits[_i].begin};

    worker_end_timing(&worker, TIMED_OP, (struct window){100, 200}, waits[_i].end);
    ck_assert_uint_eq(worker.results.times[TIMED_OP].counts[histogram_bucket(waits[_i].cycles)],
                      waits[_i].counted);
    ck_assert_uint_eq(worker.results.max_cycles[TIMED_OP], waits[_i].cycles);
    ck_assert_int_eq(worker.results.max_is_cut[TIMED_OP], waits[_i].is_cut);
}

static const struct {
    const char *served; /* tickets as offsets from the first, and - for a turn without one */
    const char *passed; /* ! for each that passed someone */
} orders[] = {
    {"01234", "....."}, {"02134", ".!..."},   {"03421", ".!!!."},
    {"12304", "!!!.."}, {"0-2-1-", "..!!.."},
};

START_TEST(ledger_knows_who_was_passed)
{
    for (uint8_t bits = 15; bits <= 16; bits++) {
        AUTO_FREE struct ledger *ledger = allocate(1, sizeof *ledger);

        ledger->next = LOCK_FIRST_TICKET;
        for (size_t at = 0; orders[_i].served[at]; at++) {
            char served = orders[_i].served[at];
            struct lock_order order = {.tickets = {(uint16_t)(LOCK_FIRST_TICKET + served - '0')},
                                       .ticket_count = served != '-'};

            ck_assert_int_eq(ledger_enter(ledger, &order, bits), orders[_i].passed[at] == '!');
        }
    }
}

START_TEST(record_has_the_right_percentiles_and_fairness)
{
    struct plan plan = exercise_for(NATIVE, &pause_for_a_while, "4", 0);
    AUTO_SESSION struct session *session = run_plan(&plan);
    struct worker *workers = session->guests[0].arena.workers;
    json_auto_t *record = json_object();

    host.tsc_per_ns = 2;
    for (uint64_t ns = 1; ns <= 10000; ns++)
        worker_end_timing(&workers[ns % 4], TIMED_WAIT, (struct window){0, UINT64_MAX}, 2 * ns);
    workers[0].results.ops = 30;
    workers[1].results.ops = 10;
    session_add_up(session);
    record_add_results(record, session);
    ck_assert_double_eq_tol(number_at(record, "result.wait_ns.p50"), 5000, 160);
    ck_assert_double_eq_tol(number_at(record, "result.wait_ns.p99"), 9900, 320);
    ck_assert_double_eq(number_at(record, "result.wait_ns.max"), 10000);
    ck_assert_double_eq_tol(number_at(record, "result.jain"), 0.4, 1e-9); /* 40^2 / (4 * 1000) */
}

START_TEST(what_was_not_measured_is_null)
{
    struct plan plan = exercise_for(NATIVE, &pause_for_a_while, "1", 0);

    strcpy(plan.jobs[0].lock, "tas");

    json_auto_t *record = record_of(&plan, "ok");
    const char *const paths[] = {"result.jain",        "result.out_of_order",
                                 "result.wait_ns.max", "result.kick_to_wake_ns",
                                 "exits.total",        "exits.pause"};

    for (size_t i = 0; i < COUNT_OF(paths); i++)
        ck_assert_msg(json_is_null(json_at(record, paths[i])), "%s is not null", paths[i]);
}

Suite *meter_suite(void)
{
    Suite *suite = suite_create("meter");
    TCase *tests = add_host_case(suite, "meter");

    add_tests(tests, histogram_is_within_its_stated_error, 1);
    add_tests(tests, wait_is_clipped_to_the_window, COUNT_OF(waits));
    add_tests(tests, ledger_knows_who_was_passed, COUNT_OF(orders));
    add_tests(tests, record_has_the_right_percentiles_and_fairness, 1);
    add_tests(tests, what_was_not_measured_is_null, 1);
    return suite;
}
