/* What the checks' host halves share: how one is declared, run and judged. */
#pragma once

#include "harness/base/memory.h"
#include "harness/session/session.h"
#include "harness/smoke/guest.h"

#include "vmm/uapi.h"

/* What --require can insist on. */
enum feature {
    FEATURE_KVM,
    FEATURE_KVM_KICK,
    FEATURE_PLE,
    FEATURE_STATS,
    FEATURE_STEAL_TIME,
    FEATURE_NONE
};

/* A ring and a wake path. */
enum venue {
    RING_0_KVM = 1 << 0,
    RING_3_KVM = 1 << 1,
    RING_0_VMM = 1 << 2,
    RING_3_VMM = 1 << 3,
    ON_KVM = RING_0_KVM | RING_3_KVM,
    IN_RING_0 = RING_0_KVM | RING_0_VMM,
    IN_RING_3 = RING_3_KVM | RING_3_VMM,
    EVERYWHERE = IN_RING_0 | IN_RING_3,
};

struct attempt;

struct check {
    const char *name;
    const char *promise; /* what is expected */
    const char *where;   /* in KVM, to look when it fails */
    unsigned venues;

    /* Optional. Without it, the check is the program's own assertions. */
    void (*run)(struct attempt *attempt);
    const struct program *program;
    uint64_t variant; /* the program finds it as its job's rounds */
    uint32_t vcpus;

    /* Optional. The first runs before any vCPU has, and the second answers ASK_SERVE. */
    bool (*prepare)(struct session *session, struct error *error);
    uint64_t (*serve)(struct attempt *attempt, struct runner *asker, uint64_t argument);

    bool on_one_pcpu; /* otherwise on two, if there are two */

    unsigned shows; /* a bit for each feature for which --require runs it, even if not chosen */
    uint32_t pv_features; /* a bit for each KVM_FEATURE_ without which it is skipped */
    bool needs_stats;
    bool needs_hardware; /* or an emulator: software KVM lacks yields, preemption marks and EOIs */
    bool needs_two_pcpus;
    bool needs_idle_pcpus; /* a failure beside other work cannot be judged */
    bool needs_schedstat;
    bool without_ple;   /* an exit for PAUSE would spoil it */
    bool may_retry;     /* noise can spoil what `run` or ASSERT_UNLESS_NOISY measures */
    bool uses_yield_to; /* and so the scheduler's class, which sched_ext replaces */
    bool only_if_named; /* KVM makes no such promise, so only --only runs it */
    bool for_each_lock; /* at ratios 1 and 2 */
};

struct kind {
    const char *name;
    const struct check *checks;
    size_t count;
};

/* Ends a check's file. The linker gathers the files in the order of their names. */
#define SMOKE_KIND(name, checks) \
    static const struct kind kind_##name = {#name, checks, COUNT_OF(checks)}; \
    static const struct kind *const kind_entry IN_REGISTRY("check_registry") = &kind_##name

struct outcome {
    enum { OUTCOME_PASS, OUTCOME_FAIL, OUTCOME_SKIP, OUTCOME_NOT_RUN } kind;
    enum feature missing; /* for a skip */
    bool timed_out, did_not_boot;
    bool
        is_beyond_noise; /* a failure such as an exception or a lost wake-up, which always stands */
    bool is_inconclusive; /* a skip that another try may be able to judge */
    bool may_have_failed; /* a skip that other work has forced, which --strict does not pass */
    bool is_todo;         /* it is up to the scheduler, or a known bug that may have no fix here */
    bool is_up_to_scheduler;
    struct error why;      /* what was seen */
    enum bug bug;          /* that a failure matches, even one that became a skip */
    const char *sched_ext; /* the scheduler that a failure is put down to, or NULL */
};

struct outcome outcome_not_run(const char *why);

/* One check in one venue. */
struct attempt {
    const struct check *check;
    const struct host *host;
    enum venue venue;
    const struct lock_type *lock; /* these two are for_each_lock's */
    uint32_t ratio;
    uint64_t limit_ns; /* of each session */
    int interrupt_fd;
    bool was_suspended;
    bool has_broken; /* by an exception, a deadlock or a violation, which no suspension causes */
    bool cuts_file, cut_file_failed; /* see pager.c */
    const char *since;               /* NULL, or the latest thing that was done to the VM */
    void *notes;                     /* the check's own, from its `run` to its `serve` */
    bool may_be_noise;               /* the guest has said so of its failure */
    struct outcome outcome;
    char *retries; /* NULL, or a line for each try before the last. The caller frees it */
};

/* Runs the check, and leaves the outcome. */
void attempt_conduct(struct attempt *attempt);

/* Notes what a try saw, before the next one. */
void attempt_note_retry(struct attempt *attempt, const char *seen);

static inline uint64_t cycles_in(const struct attempt *attempt, uint64_t ns)
{
    return (uint64_t)(attempt->host->tsc_per_ns * (double)ns);
}

/* What the check's table row describes. Its `run` may adjust either. */
struct config attempt_config(const struct attempt *attempt);
struct plan attempt_plan(struct attempt *attempt, uint64_t rounds);

/* NULL if there was no run at all. The outcome then says why. */
struct session *attempt_session(struct attempt *attempt, const struct plan *plan);

/* NULL unless the guest finished with nothing wrong. The outcome then says why. */
struct session *attempt_run(struct attempt *attempt, const struct plan *plan);
struct session *attempt_as_listed(struct attempt *attempt); /* with the plan as it is */

/* Says whether the host has lost one of its CPUs, and if so makes that the outcome. */
bool attempt_lost_a_cpu(struct attempt *attempt);

/* Spins on each of the check's pCPUs for a moment, and says whether much of it was taken away. */
bool attempt_has_busy_pcpu(const struct attempt *attempt);

/* What a check without a `run` does. The second gives the job other rounds than the variant. */
void attempt_program(struct attempt *attempt);
void attempt_rounds(struct attempt *attempt, uint64_t rounds);

/* Fails the check, saying what was seen, unless the condition holds. The first failure stands. */
__attribute__((format(printf, 3, 4))) void expect(struct attempt *attempt, bool condition,
                                                  const char *seen, ...);

/* The same, where a failure is what that bug would give. */
#define EXPECT_BUG(attempt, known_bug, condition, ...) \
    do { \
        bool holds = (condition); \
        if (!holds) \
            blame(attempt, known_bug); \
        expect(attempt, holds, __VA_ARGS__); \
    } while (0)
void blame(struct attempt *attempt, enum bug bug);

/* Unless `ok`, fails the check with that error, or skips it for a limit. It gives `ok` back. */
bool expect_ok(struct attempt *attempt, bool ok, const struct error *error);

/* An ioctl that must succeed. */
#define EXPECT_IOCTL(attempt, fd, request, argument) \
    expect_ioctl(attempt, fd, request, #request, (uintptr_t)(argument))
int expect_ioctl(struct attempt *attempt, int fd, unsigned long request, const char *name,
                 uintptr_t argument);

/* A check that has already failed stays failed. */
void skip(struct attempt *attempt, enum feature missing, const char *why);

/* This try could not judge. If no later one can, the check is skipped. */
void skip_inconclusive(struct attempt *attempt, const char *why);

/* Turns a failure into a skip, which gives the reason and then what was seen. */
void skip_failure(struct outcome *outcome, const char *why);

/* The same, where other work may have caused the failure. --strict does not pass that. */
void skip_failure_if_noise(struct outcome *outcome);

/* Makes the verdict that follows a TODO. A guest that broke on the way is still a failure. */
void leave_to_scheduler(struct attempt *attempt);

/* Without a yield, a hand-off takes a time slice: dozens of offers even under an emulator. */
enum { PROMPT_TRIES = 8 };

/* For a program that is take_turns. The last is a whole `run`. */
uint64_t median_tries(const struct session *session);
bool were_mostly_marked(const struct session *session);
void check_hand_offs(struct attempt *attempt);

/* A statistic, its growth in the run, and its sum so far. A missing one skips the check. */
const struct stat_field *stat_named(struct attempt *attempt, const struct runner *runner,
                                    const char *name);
double stat_growth(struct attempt *attempt, const struct runner *runner, const char *name);
uint64_t stat_now(struct attempt *attempt, const struct runner *runner, const char *name);

/* A statistic must have grown by exactly this much. */
void expect_stat(struct attempt *attempt, const struct runner *runner, const char *name,
                 uint64_t count);

/* The session's end cuts it short, with a signal. */
void nap(uint64_t ns);

/* A plan's on_sync, which serves the guest's ask(). The plan's context is the attempt. */
void answer_request(struct runner *runner, uint32_t address);
