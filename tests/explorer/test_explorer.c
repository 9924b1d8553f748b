/* Every lock survives the explorer, every planted fault fails it, and scripted scenes play out. */
#include "guest/locks/elastic/state.h"
#include "guest/locks/preemptable.h"
#include "guest/locks/qspinlock.h"
#include "tests/explorer/cases.h"
#include "tests/explorer/machine.h"
#include "tests/support/suite.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

START_TEST(every_lock_survives)
{
    const struct lock_type *type = sound_lock(any_lock, _i);
    struct verdict verdict = explore_lock(type, NULL);

    ck_assert_msg(!verdict.finding.failure, "%s. Replay it with:\n%s %s %s %s",
                  verdict.finding.failure, program_invocation_name, type->name, verdict.case_name,
                  verdict.finding.schedule);
}

static const struct {
    const char *lock, *failure;
} faults[] = {
    {"broken", "is_locked says no"},
    {"planted-no-barrier", "a wake-up was lost"},
    {"planted-wake-in-order", "a wake-up was lost"},
    {"planted-no-wrap", "two vCPUs hold the lock"},
    {"planted-late-touch", "touched the lock after its release"},
    {"planted-unmasked", "a wake-up was lost"},
    {"planted-never-kicks", "a wake-up was lost"},
    {"planted-barging", "claims FIFO"},
    {"planted-eager-trylock", "trylock succeeded on a held lock"},
};

START_TEST(planted_fault_is_caught_and_replays)
{
    const struct lock_type *type = lock_named(faults[_i].lock);
    struct verdict verdict = explore_lock(type, NULL);

    ck_assert_msg(verdict.finding.failure, "%s went unnoticed", type->name);
    assert_contains(verdict.finding.failure, faults[_i].failure);
    ck_assert_pstr_eq(replay_case(type, verdict.case_name, verdict.finding.schedule, NULL),
                      verdict.finding.failure);
}

START_TEST(missing_barrier_shows_only_with_store_buffers)
{
    struct setup setup = setup_for(lock_named("planted-no-barrier"));

    setup.programs[0] = setup.programs[1] = "Aa";
    ck_assert_pstr_eq(search_all(&setup, 4, 0).failure, NULL);
    ck_assert_ptr_nonnull(strchr(search_all(&setup, 4, 1).schedule, MOVE_DELAY));
    setup.tune[0] = true; /* the same lock with its barrier */
    ck_assert_pstr_eq(search_all(&setup, 4, 2).failure, NULL);
}

START_TEST(unmasked_wait_shows_only_with_ticks)
{
    ck_assert_str_eq(explore_lock(lock_named("planted-unmasked"), NULL).case_name, "ticks.0");
}

START_TEST(random_search_finds_a_fault_that_replays)
{
    struct setup setup = setup_for(lock_named("planted-wake-in-order"));

    for (int cpu = 0; cpu < 5; cpu++)
        setup.programs[cpu] = "AaAa";

    struct finding finding = search_randomly(&setup, 1, 1000);

    ck_assert_pstr_eq(finding.failure, "a wake-up was lost");
    ck_assert_pstr_eq(replay(&setup, finding.schedule, NULL), finding.failure);
}

/* Runs a set of vCPUs in lockstep until one of them has acquired, released or spun this often. */
struct scene {
    unsigned cpus; /* a bit mask; 0 ends the script */
    unsigned watched;
    uint64_t acquisitions, releases, relaxes;
};

struct script {
    const struct scene *scene;
    unsigned turn;
};

static bool is_over(const struct scene *scene)
{
    struct sim_view view = sim_view(scene->watched);

    return view.acquisitions >= scene->acquisitions && view.releases >= scene->releases &&
           view.relaxes >= scene->relaxes;
}

static int follow_script(void *context, const struct move *moves, int count)
{
    struct script *script = context;

    while (script->scene->cpus && is_over(script->scene))
        script->scene++;
    for (int tries = 0; script->scene->cpus && tries < SIM_CPUS; tries++) {
        unsigned cpu = script->turn++ % SIM_CPUS;

        for (int i = 0; i < count; i++)
            if (moves[i].kind == MOVE_RUN && moves[i].cpu == cpu && script->scene->cpus >> cpu & 1)
                return i;
    }
    return script->scene->cpus ? -1 : 0;
}

enum { N1, N2, N3, N4 };

/* Figure 1 of Ouyang and Lange. N2 is descheduled from when it has queued until N3 has released. */
static const struct scene figure_1[] = {
    {1 << N1, N1, .acquisitions = 1},
    {1 << N2, N2, .relaxes = 1},
    {1 << N3, N3, .relaxes = 1},
    {1 << N4, N4, .relaxes = 1},
    {1 << N1, N1, .releases = 1},
    {1 << N3 | 1 << N4, N3, .acquisitions = 1},
    {1 << N3, N3, .releases = 1},
    {1 << N2 | 1 << N4, N2, .acquisitions = 1},
    {0},
};

START_TEST(figure_1_of_the_vee_paper)
{
    struct setup setup = setup_for(lock_named(_i ? "pv-preemptable" : "preemptable"));
    struct script script = {figure_1, 0};

    setup.programs[N1] = setup.programs[N2] = setup.programs[N3] = setup.programs[N4] = "Aa";
    setup.first_ticket = UINT16_MAX - 1;
    setup.tau_count = 3;
    ck_assert_pstr_eq(sim_run(&setup, follow_script, &script, NULL), NULL);
    ck_assert_uint_eq(script.scene->cpus, 0);
    ck_assert_uint_eq(sim_view(N3).last_turn, 2);
    ck_assert_uint_eq(sim_view(N3).events[PREEMPTABLE_TIMEOUTS], 1);
    ck_assert_uint_eq(sim_view(N2).last_turn, 3);
    ck_assert_uint_eq(sim_view(N2).events[PREEMPTABLE_TIMEOUTS], 0);
    ck_assert_uint_ge(sim_view(N4).last_turn, 4);
}

START_TEST(figure_1_stalls_a_plain_ticket_lock)
{
    struct setup setup = setup_for(lock_named("ticket"));
    struct script script = {figure_1, 0};

    setup.programs[N1] = setup.programs[N2] = setup.programs[N3] = setup.programs[N4] = "Aa";
    sim_run(&setup, follow_script, &script, NULL);
    ck_assert_uint_eq(sim_view(N1).releases, 1);
    ck_assert_uint_eq(sim_view(N3).acquisitions + sim_view(N4).acquisitions, 0);
}

START_TEST(waiter_overtaken_by_most_of_the_ticket_space_knows_it_is_late)
{
    enum { LAPS = 40000 };
    static char laps[2 * LAPS + 1];
    const struct scene scenes[] = {{1 << 0, 0, .acquisitions = 1},
                                   {1 << 1, 1, .relaxes = 1},
                                   {1 << 0, 0, .releases = LAPS},
                                   {1 << 1, 1, .acquisitions = 1},
                                   {0}};
    struct setup setup = setup_for(lock_named("preemptable"));
    struct script script = {scenes, 0};

    for (size_t i = 0; i < sizeof laps - 1; i++)
        laps[i] = "Aa"[i % 2];
    setup.programs[0] = laps;
    setup.programs[1] = "Aa";
    setup.tau_count = 2;
    ck_assert_pstr_eq(sim_run(&setup, follow_script, &script, NULL), NULL);
    ck_assert_uint_eq(script.scene->cpus, 0);
    ck_assert_uint_eq(sim_view(1).relaxes, 1);
}

/* vCPU 1 loses races until it is the heir. Then it either runs beside vCPU 0, or stays away. */
START_TEST(elastic_keeps_the_lock_for_its_heir_unless_that_is_away)
{
    bool is_away = _i;
    const struct scene scenes[] = {{1 << 0, 0, .acquisitions = 1},
                                   {1 << 1, 1, .relaxes = 1},
                                   {1 << 0, 0, .acquisitions = 2},
                                   {1 << 1, 1, .relaxes = 2},
                                   {1 << 0, 0, .acquisitions = 3},
                                   {1 << 1, 1, .relaxes = 3},
                                   {1 << 0, 0, .releases = 3, .relaxes = 1},
                                   {is_away ? 1 << 0 : 1 << 0 | 1 << 1, 0, .acquisitions = 4},
                                   {0}};
    struct setup setup = setup_for(lock_named("elastic"));
    struct script script = {scenes, 0};

    setup.programs[0] = "AaAaAaAa";
    setup.programs[1] = "Aa";
    setup.tune[ELASTIC_PATIENCE] = 3;
    ck_assert_pstr_eq(sim_run(&setup, follow_script, &script, NULL), NULL);
    ck_assert_uint_eq(script.scene->cpus, 0);
    ck_assert_uint_eq(sim_view(1).events[ELASTIC_REQUEUES], 1);
    ck_assert_uint_eq(sim_view(0).events[ELASTIC_SKIPS], is_away);
    ck_assert_uint_eq(sim_view(is_away ? 0 : 1).last_turn, 4);
}

enum { UNLOCKER, HEAD, REUSER, STRANGER, OTHER_HOLDER, LAST_STEP = 11 };

static bool says_it_halts(unsigned cpu)
{
    return q_node(&machine.cpus[cpu], (uint16_t)((cpu + 1) << Q_LEVEL_BITS))->state != 0;
}

/*
 * The unlocker claims a waiter that then takes the lock, and reuses its node for the tick's lock.
 * So the unlocker goes on to claim a stranger in that queue. A tick then would queue behind both.
 */
static int kick_ahead_into_another_queue(void *context, const struct move *moves, int count)
{
    const struct thread *threads = machine.threads;
    bool has_left = threads[UNLOCKER].state == THREAD_DONE;
    const struct {
        unsigned cpu, kind;
        bool is_over;
    } steps[LAST_STEP + 1] = {
        {UNLOCKER, MOVE_RUN, sim_view(UNLOCKER).acquisitions},
        {HEAD, MOVE_RUN, sim_view(HEAD).relaxes},
        {REUSER, MOVE_RUN, says_it_halts(REUSER)},
        {HEAD, MOVE_RUN, threads[HEAD].state == THREAD_HALTED},
        {UNLOCKER, MOVE_RUN, threads[HEAD].is_kicked},
        {HEAD, MOVE_RUN, threads[HEAD].state == THREAD_DONE},
        {OTHER_HOLDER, MOVE_RUN, sim_view(OTHER_HOLDER).acquisitions},
        {REUSER, MOVE_RUN, ((union qspinlock *)machine.locks[1])->pending},
        {STRANGER, MOVE_RUN, threads[STRANGER].state == THREAD_HALTED},
        {UNLOCKER, MOVE_RUN, !says_it_halts(STRANGER)},
        {UNLOCKER, MOVE_TICK, threads[UNLOCKER].in_handler || threads[UNLOCKER].is_masked},
        {UNLOCKER, MOVE_RUN, threads[UNLOCKER].state == THREAD_HALTED || has_left}};
    unsigned *step = context;

    while (*step <= LAST_STEP && steps[*step].is_over)
        ++*step;
    for (int i = 0; *step <= LAST_STEP && i < count; i++)
        if (moves[i].kind == steps[*step].kind && moves[i].cpu == steps[*step].cpu)
            return i;
    return *step <= LAST_STEP ? -1 : 0;
}

START_TEST(kick_ahead_takes_no_tick_while_it_owes_a_kick)
{
    struct setup setup = setup_for(lock_named("pv-qspinlock"));
    unsigned step = 0;

    memcpy(setup.programs, (const char *[SIM_CPUS]){"Aa", "Aa", "AaH", "H", "Bb"},
           sizeof setup.programs);
    setup.has_ticks = true;
    ck_assert_str_eq(setup.type->tunables[3].name, "kick-ahead");
    setup.tune[3] = 2;
    ck_assert_pstr_eq(sim_run(&setup, kick_ahead_into_another_queue, &step, NULL), NULL);
    ck_assert_uint_gt(step, LAST_STEP);
}

Suite *explorer_suite(void)
{
    Suite *suite = suite_create("explorer");
    TCase *tests = add_case(suite, "explorer");

    add_tests(tests, every_lock_survives, sound_lock_count(any_lock));
    add_tests(tests, planted_fault_is_caught_and_replays, sizeof faults / sizeof *faults);
    add_tests(tests, missing_barrier_shows_only_with_store_buffers, 1);
    add_tests(tests, unmasked_wait_shows_only_with_ticks, 1);
    add_tests(tests, random_search_finds_a_fault_that_replays, 1);
    add_tests(tests, figure_1_of_the_vee_paper, 2);
    add_tests(tests, figure_1_stalls_a_plain_ticket_lock, 1);
    add_tests(tests, waiter_overtaken_by_most_of_the_ticket_space_knows_it_is_late, 1);
    add_tests(tests, elastic_keeps_the_lock_for_its_heir_unless_that_is_away, 2);
    add_tests(tests, kick_ahead_takes_no_tick_while_it_owes_a_kick, 1);
    return suite;
}
