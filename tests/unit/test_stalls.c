/* Stalls of known cause are planted, and the attribution must name it. */
#include "harness/base/memory.h"
#include "harness/stalls/stalls.h"
#include "tests/planted/host.h"
#include "tests/unit/fixture.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

/* Under an emulator a nap is several times as long. */
enum { ENOUGH_NAPS = 700, ENOUGH_EMULATED_NAPS = 300 };

/* Where our own host serves yields, and so can plant a nap in one. */
static const enum mode modes[] = {RING3_VMM, NATIVE};

static const struct {
    const char *lock, *workload, *tune;
    enum cause cause;
} plants[] = {
    {"ticket", "planted-napping", NULL, CAUSE_HOLDER},
    {"tas", "planted-napping", NULL, CAUSE_HOLDER},
    {"pv-ticket", "planted-napping", NULL, CAUSE_HOLDER},
    {"planted-napping", "counter", NULL, CAUSE_WAITER},
    {"planted-napping", "counter", "in-unlock=on", CAUSE_HOLDER},
};

static const struct stall *stall_at(const struct stalls *stalls, uint64_t tsc)
{
    for (size_t i = 0; i < stalls->count; i++)
        if (stalls->items[i].begin_tsc <= tsc && tsc < stalls->items[i].end_tsc)
            return &stalls->items[i];
    return NULL;
}

/* The nap is all in the window, and is not just part of a far longer stall with another cause. */
static bool is_fair_test(const struct stalls *stalls, const struct stall *stall, struct nap nap)
{
    uint64_t nap_cycles = nap.end_tsc - nap.begin_tsc;

    if (!nap.went_as_planned)
        return false;
    if (nap.begin_tsc <= stalls->timeline->window.begin ||
        nap.end_tsc >= stalls->timeline->window.end)
        return false;
    return !stall || stall->end_tsc - stall->begin_tsc < 3 * nap_cycles / 2;
}

START_TEST(planted_stalls_get_the_right_cause)
{
    enum mode mode = modes[_i % COUNT_OF(modes)];
    size_t row = _i / COUNT_OF(modes);
    size_t planted = 0, right = 0;

    ENTER(mode);
    SKIP_UNLESS(pcpu_count() == 2, "it needs two CPUs");

    struct settings settings = SETTINGS(
        [FLAG_LOCK] = plants[row].lock, [FLAG_WORKLOAD] = plants[row].workload, [FLAG_VCPUS] = "2",
        [FLAG_STALLS] = "", [FLAG_THINK] = "0", [FLAG_DURATION] = "300ms");

    settings.tunes[0] = plants[row].tune;
    settings.tune_count = plants[row].tune != NULL;

    struct plan plan = plan_for(mode, settings);
    size_t enough = host.emulator ? ENOUGH_EMULATED_NAPS : ENOUGH_NAPS;

    for (int run = 0; run < 100 && planted < enough; run++) {
        nap_count = 0;

        AUTO_SESSION struct session *session = run_plan(&plan);

        SKIP_UNLESS(session->switches.is_available, session->switches.why_not.text);

        struct stalls stalls = stalls_find(session);

        for (size_t i = 0; i < nap_count && i < MAX_NAPS; i++) {
            const struct stall *stall =
                stall_at(&stalls, naps[i].end_tsc - (naps[i].end_tsc - naps[i].begin_tsc) / 4);

            if (is_fair_test(&stalls, stall, naps[i])) {
                planted++;
                right += stall && stall->cause == plants[row].cause;
            }
        }
        stalls_free(&stalls);
    }
    printf("%s on %s: %zu of %zu planted stalls got their cause\n", plants[row].lock,
           plants[row].workload, right, planted);
    fflush(stdout);
    ck_assert_uint_ge(planted, enough);
    /* An emulator runs its CPUs by turns, so one that the kernel thinks is running often is not. */
    ck_assert_uint_ge(100 * right, (host.emulator ? 95 : 99) * planted);
}

START_TEST(long_hold_on_a_running_holder_is_not_preemption)
{
    enum mode mode = modes[_i];

    ENTER(mode);
    SKIP_UNLESS(pcpu_count() == 2, "it needs two CPUs");

    struct plan plan = plan_for(mode, SETTINGS([FLAG_VCPUS] = "2", [FLAG_HOLD] = "200us",
                                               [FLAG_STALLS] = "", [FLAG_DURATION] = "200ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);
    uint64_t preemptions = (uint64_t)session->result.counts[COUNTER_PREEMPTIONS];
    uint64_t counts[CAUSES] = {0}, by_paper = 0;

    SKIP_UNLESS(session->switches.is_available, session->switches.why_not.text);

    struct stalls stalls = stalls_find(session);

    for (size_t i = 0; i < stalls.count; i++) {
        counts[stalls.items[i].cause]++;
        by_paper += stalls.items[i].paper_cause == CAUSE_HOLDER;
    }
    /* Only what the scheduler itself counts may be blamed on it. The paper blames them all. */
    ck_assert_uint_le(counts[CAUSE_HOLDER] + counts[CAUSE_WAITER], preemptions + 2);
    ck_assert_uint_gt(counts[CAUSE_OTHER], 20);
    ck_assert_uint_ge(10 * by_paper, 9 * counts[CAUSE_OTHER]);
    stalls_free(&stalls);
}

START_TEST(stall_counts_once_however_many_wait)
{
    struct plan plan =
        plan_for(NATIVE, SETTINGS([FLAG_WORKLOAD] = "planted-hog", [FLAG_VCPUS] = "4",
                                  [FLAG_VMS] = "2", [FLAG_STALLS] = "", [FLAG_WARMUP] = "200ms"));

    plan.grace_ns = 0;

    AUTO_SESSION struct session *session = run_plan(&plan);
    struct stalls stalls = stalls_find(session);

    ck_assert_uint_eq(stalls.count, 2);
    ck_assert_uint_ne(stalls.items[0].lock, stalls.items[1].lock);
    ck_assert_uint_eq(stalls.items[1].end_tsc - stalls.items[1].begin_tsc,
                      session->boundary_tsc[WINDOW_END] - session->boundary_tsc[WINDOW_START]);
    stalls_free(&stalls);
}

START_TEST(halted_next_waiter_is_a_wakeup_stall)
{
    struct plan plan = plan_for(
        NATIVE, SETTINGS([FLAG_LOCK] = "pv-ticket", [FLAG_VCPUS] = "6", [FLAG_SPIN] = "0",
                         [FLAG_THINK] = "0", [FLAG_STALLS] = "", [FLAG_STALL_THRESHOLD] = "1us",
                         [FLAG_HOLD] = "0", [FLAG_DURATION] = "200ms"));
    json_auto_t *record = record_of(&plan, "ok");

    SKIP_UNLESS(!strcmp(text_at(record, "stalls.method"), "exact"), "perf_event_open is denied");
    ck_assert_int_gt(count_at(record, "stalls.wakeup"),
                     count_at(record, "stalls.holder") + count_at(record, "stalls.waiter"));
    ck_assert_int_le(count_at(record, "stalls.wakeup"), count_at(record, "result.halts") + 6);
}

START_TEST(full_log_counts_what_it_lost)
{
    struct plan plan = plan_for(NATIVE, SETTINGS([FLAG_VCPUS] = "2", [FLAG_HOLD] = "20us",
                                                 [FLAG_STALLS] = "", [FLAG_DURATION] = "100ms"));

    plan.jobs[0].log_capacity = 4;

    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_int_gt(count_at(record, "stalls.lost_events"), 0);
}

/* Each test is a process of its own, so the filter ends with it. */
START_TEST(without_perf_the_papers_method_is_used)
{
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_perf_event_open, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EACCES),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {COUNT_OF(filter), filter};
    struct plan plan = plan_for(NATIVE, SETTINGS([FLAG_VCPUS] = "4", [FLAG_STALLS] = "",
                                                 [FLAG_THINK] = "0", [FLAG_DURATION] = "200ms"));

    SKIP_UNLESS(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) &&
                    !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program),
                "this kernel has no seccomp filters");

    json_auto_t *record = record_of(&plan, "ok");

    ck_assert_str_eq(text_at(record, "stalls.method"), "paper");
    ck_assert_int_gt(count_at(record, "stalls.waiter"), 0);
    ck_assert(json_is_null(json_at(record, "stalls.wakeup")) &&
              json_is_null(json_at(record, "stalls.agreement")));
}

/* A nap is stamped on the host and the guest's halt or hold around it in the guest. */
START_TEST(guest_and_host_clocks_are_aligned)
{
    ENTER(RING3_VMM);

    struct plan plan =
        plan_for(RING3_VMM, SETTINGS([FLAG_WORKLOAD] = "planted-napping", [FLAG_VCPUS] = "1",
                                     [FLAG_STALLS] = "", [FLAG_DURATION] = "100ms"));
    AUTO_SESSION struct session *session = run_plan(&plan);
    struct timeline *timeline = timeline_build(session);
    uint64_t error = session->guests[0].tsc_error;

    ck_assert(!session->guests[0].clocks_disagree);
    ck_assert_uint_ge(nap_count, 3);
    for (size_t i = 1; i + 1 < nap_count; i++)
        ck_assert_uint_eq(intervals_overlap(&timeline->tracks[0].states[STATE_HOLDING],
                                            naps[i].begin_tsc + error, naps[i].end_tsc - error),
                          naps[i].end_tsc - naps[i].begin_tsc - 2 * error);
    timeline_free(timeline);
}

Suite *stalls_suite(void)
{
    Suite *suite = suite_create("stalls");
    TCase *tests = add_host_case(suite, "stalls");

    add_tests(tests, planted_stalls_get_the_right_cause, COUNT_OF(modes) * COUNT_OF(plants));
    add_tests(tests, long_hold_on_a_running_holder_is_not_preemption, COUNT_OF(modes));
    add_tests(tests, stall_counts_once_however_many_wait, 1);
    add_tests(tests, halted_next_waiter_is_a_wakeup_stall, 1);
    add_tests(tests, full_log_counts_what_it_lost, 1);
    add_tests(tests, without_perf_the_papers_method_is_used, 1);
    add_tests(tests, guest_and_host_clocks_are_aligned, 1);
    return suite;
}
