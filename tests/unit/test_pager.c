/* The page that comes in late, with a plain thread in place of a vCPU. */
#include "harness/smoke/pager.h"
#include "tests/unit/suites.h"

#include <unistd.h>

static struct page_room room;
static struct runner runner;
static bool is_over;

static void *read_unasked(void *page)
{
    shared_store(&runner.thread.tid, gettid());
    while (!shared_load(&is_over))
        (void)*(volatile uint8_t *)page;
    return NULL;
}

START_TEST(thread_that_sleeps_on_the_page_before_its_read_is_not_waited_for)
{
    struct attempt attempt = {0};
    struct page_reader reader = {0};
    struct pager pager;

    SKIP_UNLESS(pager_open(&pager, &attempt, &room) && pager.way == BY_USERFAULTFD,
                "this user has no userfaultfd");
    pthread_create(&runner.thread.handle, NULL, read_unasked, pager.page);
    while (!shared_load(&runner.thread.tid))
        nap(NAP_NS);
    pager_withhold(&pager, &attempt, &reader, &runner, &(struct vcpu){0});
    ck_assert(runner_is_asleep(&runner));
    shared_store(&is_over, true);
    pager_supply(&pager, &attempt);
    pthread_join(runner.thread.handle, NULL);
    ck_assert_int_eq(attempt.outcome.kind, OUTCOME_PASS);
}

Suite *pager_suite(void)
{
    Suite *suite = suite_create("pager");

    add_tests(add_case(suite, "pager"),
              thread_that_sleeps_on_the_page_before_its_read_is_not_waited_for, 1);
    return suite;
}
