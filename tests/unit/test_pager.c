/* The page that comes in late, with a plain thread in place of a vCPU. */
#include "harness/smoke/pager.h"
#include "tests/unit/suites.h"

#include <unistd.h>

static struct page_buffer room;
static struct vcpu_thread vcpu_thread;
static bool is_over;

static void *read_unasked(void *page)
{
    shared_store(&vcpu_thread.thread.tid, gettid());
    while (!shared_load(&is_over))
        (void)*(volatile uint8_t *)page;
    return NULL;
}

START_TEST(thread_that_sleeps_on_the_page_before_its_read_is_not_waited_for)
{
    struct attempt attempt = {0};
    struct page_reader reader = {0};
    struct pager pager;

    SKIP_UNLESS(pager_open(&pager, &attempt, &room) && pager.method == BY_USERFAULTFD,
                "this user has no userfaultfd");
    pthread_create(&vcpu_thread.thread.handle, NULL, read_unasked, pager.page);
    while (!shared_load(&vcpu_thread.thread.tid))
        sleep_for_ns(SHORT_SLEEP_NS);
    pager_withhold(&pager, &attempt, &reader, &vcpu_thread, &(struct vcpu){0});
    ck_assert(vcpu_thread_is_asleep(&vcpu_thread));
    shared_store(&is_over, true);
    pager_supply(&pager, &attempt);
    pthread_join(vcpu_thread.thread.handle, NULL);
    ck_assert_int_eq(attempt.outcome.kind, OUTCOME_PASS);
}

Suite *pager_suite(void)
{
    Suite *suite = suite_create("pager");

    add_tests(add_case(suite, "pager"),
              thread_that_sleeps_on_the_page_before_its_read_is_not_waited_for, 1);
    return suite;
}
