/* Declares what the host side of a check uses: its table row, running its guest, and assertions. */
#pragma once

#include "harness/base/memory.h"
#include "harness/session/session.h"
#include "harness/smoke/guest.h"

#include "vmm/uapi.h"

/* The host features that --require can name. */
enum feature {
    FEATURE_KVM,
    FEATURE_KVM_KICK,
    FEATURE_PLE,
    FEATURE_STATS,
    FEATURE_STEAL_TIME,
    FEATURE_NONE
};

/*
 * A mode is the ring that the guest runs in, together with its wake path: whether KVM or the VMM
 * handles its halts and kicks.
 */
enum mode {
    RING_0_KVM = 1 << 0,
    RING_3_KVM = 1 << 1,
    RING_0_VMM = 1 << 2,
    RING_3_VMM = 1 << 3,
    KVM_WAKE_MODES = RING_0_KVM | RING_3_KVM,
    IN_RING_0 = RING_0_KVM | RING_0_VMM,
    IN_RING_3 = RING_3_KVM | RING_3_VMM,
    EVERYWHERE = IN_RING_0 | IN_RING_3,
};

struct attempt;

struct check {
    const char *name;
    const char *promise; /* The expected behaviour, printed on failure. */
    const char *where;   /* The KVM code to look at, printed on failure. */
    /* A mask of the modes in which the check runs. */
    unsigned modes;

    /* `run` is optional. Without it, the check runs `program`, whose own assertions decide. */
    void (*run)(struct attempt *attempt);
    const struct program *program;
    uint64_t variant; /* The program receives this as job->argument. */
    uint32_t vcpus;

    /*
     * Both hooks are optional. `prepare` runs before any vCPU has run. `serve` handles UCALL_SERVE.
     */
    bool (*prepare)(struct session *session, struct error *error);
    uint64_t (*serve)(struct attempt *attempt, struct vcpu_thread *caller, uint64_t argument);

    /* Without this, the vCPUs get two pCPUs if the host has two. */
    bool on_one_pcpu;

    /*
     * A bit for each enum feature that this check tests. If --require names one of those features,
     * the check runs even if it was not chosen.
     */
    unsigned tests_features;
    /* The check is skipped unless KVM offers each KVM_FEATURE_ in this mask. */
    uint32_t pv_features;
    bool needs_stats;
    /*
     * The check needs VT-x or AMD-V, real or emulated. It is skipped on "software KVM", which uses
     * neither and interprets ring 0. Such a KVM lacks yields, the preempted flag and EOIs.
     */
    bool needs_hardware;
    bool needs_two_pcpus;
    /* A failure that noise can explain becomes a skip if the pCPUs are busy just afterwards. */
    bool needs_idle_pcpus;
    bool needs_schedstat;
    /* PAUSE exits would disturb the check, so they are disabled if KVM allows that. */
    bool without_ple;
    /*
     * A failure is retried, because noise can disturb what `run` or ASSERT_NOISE_SENSITIVE
     * measures.
     */
    bool may_retry;
    /* The check depends on the scheduling class's yield_to, which sched_ext replaces. */
    bool uses_yield_to;
    /* KVM does not promise this behaviour, so the check runs only if --only names it. */
    bool only_if_named;
    /*
     * The check runs for every lock that is not faulty on purpose, with 1 and with 2 vCPUs for each
     * pCPU.
     */
    bool for_each_lock;
};

struct kind {
    const char *name;
    const struct check *checks;
    size_t count;
};

/*
 * Registers a file's table of checks under a kind, which several files may share. The linker
 * gathers the files in the order of their names.
 */
#define SMOKE_KIND(name, checks) \
    static const struct kind kind_##name = {#name, checks, COUNT_OF(checks)}; \
    static const struct kind *const kind_entry IN_REGISTRY("check_registry") = &kind_##name

struct outcome {
    enum { OUTCOME_PASS, OUTCOME_FAIL, OUTCOME_SKIP, OUTCOME_NOT_RUN } kind;
    /* The feature whose absence caused a skip, or FEATURE_NONE. */
    enum feature missing;
    bool timed_out, did_not_boot;
    /*
     * may_retry and needs_idle_pcpus do not apply to this failure. It is a host error, an
     * exception, a deadlock, a violation, a timeout, or a guest assertion other than
     * ASSERT_NOISE_SENSITIVE.
     */
    bool is_beyond_noise;
    /* This try was skipped, but another try may reach a verdict. */
    bool is_inconclusive;
    /*
     * This skip may hide a failure, for example because other work ran. --strict does not accept
     * such a skip.
     */
    bool may_have_failed;
    /*
     * A failure counts as a TODO. Either the scheduler decides the result, or the failure matches a
     * known bug. That bug has no fix in mainline, or it is unknown whether this kernel has the fix.
     */
    bool is_todo;
    bool is_up_to_scheduler;
    struct error why; /* What the check observed. */
    /* The known bug that the failure matches. It stays set if the failure becomes a skip. */
    enum bug bug;
    /* The sched_ext scheduler that may have caused the failure, or NULL. */
    const char *sched_ext;
};

struct outcome outcome_not_run(const char *why);

/*
 * The state of the running check, including its retries. The suite reuses one attempt, so limit_ns
 * and truncation_failed carry over to later checks.
 */
struct attempt {
    const struct check *check;
    const struct host *host;
    enum mode mode;
    /* `lock` and `ratio` are set if the check has for_each_lock. */
    const struct lock_type *lock;
    uint32_t ratio;
    uint64_t limit_ns; /* The time limit of each session. */
    int interrupt_fd;
    bool was_suspended;
    /*
     * The guest had an exception, a deadlock or a violation. Suspending this process causes none of
     * those.
     */
    bool had_fatal_error;
    /* This try's pager truncates a file: see pager.c. */
    bool truncates_file;
    /* KVM_RUN has failed on such a file, so later pagers do not use one. */
    bool truncation_failed;
    /* NULL, or a prefix for a failure's message that says what was last done to the VM. */
    const char *failure_prefix;
    void *private_data; /* Data that the check's `run` passes to its `serve`. */
    /* The guest has reported that noise may have caused its failure. */
    bool may_be_noise;
    struct outcome outcome;
    /* NULL, or a line for each try before the last. The caller frees the text. */
    char *retries;
};

/* Runs the check, with any retries, and sets attempt->outcome. */
void attempt_run_with_retries(struct attempt *attempt);

/* Records what a try observed, before the check is tried again. */
void attempt_note_retry(struct attempt *attempt, const char *seen);

static inline uint64_t cycles_in(const struct attempt *attempt, uint64_t ns)
{
    return (uint64_t)(attempt->host->tsc_per_ns * (double)ns);
}

/*
 * These build the configuration and the plan from the check's row. The check's `run` may adjust
 * either.
 */
struct config attempt_config(const struct attempt *attempt);
struct plan attempt_plan(struct attempt *attempt, uint64_t argument);

/*
 * Runs the plan, however the guest ends. Returns NULL if the session could not run, and the outcome
 * then says why.
 */
struct session *attempt_session(struct attempt *attempt, const struct plan *plan);

/*
 * Runs the plan. Returns NULL unless the guest finished with nothing wrong, and the outcome then
 * says why.
 */
struct session *attempt_run(struct attempt *attempt, const struct plan *plan);
/* Calls attempt_run with the unchanged plan of the check's row. */
struct session *attempt_run_default(struct attempt *attempt);

/* Returns true if the host has lost one of its CPUs. The outcome then becomes "not run". */
bool attempt_lost_a_cpu(struct attempt *attempt);

/* Spins briefly on each of the check's pCPUs. Returns true if other work took much of that time. */
bool attempt_has_busy_pcpu(const struct attempt *attempt);

/*
 * Runs the check's program and frees the session. This is the default for a check without a `run`.
 */
void attempt_program(struct attempt *attempt);
/* Does what attempt_program does, but job->argument is `argument` instead of the variant. */
void attempt_with_argument(struct attempt *attempt, uint64_t argument);

/*
 * Fails the check with the message `seen` unless the condition holds. A later failure does not
 * replace the first.
 */
__attribute__((format(printf, 3, 4))) void expect(struct attempt *attempt, bool condition,
                                                  const char *seen, ...);

/* Works like expect(), and also records that a failure matches `known_bug`. */
#define EXPECT_BUG(attempt, known_bug, condition, ...) \
    do { \
        bool holds = (condition); \
        if (!holds) \
            set_known_bug(attempt, known_bug); \
        expect(attempt, holds, __VA_ARGS__); \
    } while (0)
/* Records that the next failure matches this known bug. */
void set_known_bug(struct attempt *attempt, enum bug bug);

/*
 * If `ok` is false, fails the check with `error`, or skips it if the error names a resource limit.
 * Returns `ok`.
 */
bool expect_ok(struct attempt *attempt, bool ok, const struct error *error);

/* Calls an ioctl and returns its result. An error goes to expect_ok(). */
#define EXPECT_IOCTL(attempt, fd, request, argument) \
    expect_ioctl(attempt, fd, request, #request, (uintptr_t)(argument))
int expect_ioctl(struct attempt *attempt, int fd, unsigned long request, const char *name,
                 uintptr_t argument);

/* Skips the check. A check that has already failed stays failed. */
void skip(struct attempt *attempt, enum feature missing, const char *why);

/* Marks this try as inconclusive. The check is skipped if the later tries are inconclusive too. */
void skip_inconclusive(struct attempt *attempt, const char *why);

/* Turns a failure into a skip, whose message is `why` followed by the failure's message. */
void skip_failure(struct outcome *outcome, const char *why);

/*
 * Turns a failure into a skip if other work may have caused it. --strict does not accept that skip.
 */
void skip_failure_if_noise(struct outcome *outcome);

/*
 * Makes a later failure count as a TODO, because the scheduler decides the result. A guest that has
 * already failed is still a failure.
 */
void leave_to_scheduler(struct attempt *attempt);

/*
 * A hand-off in ping_pong() is prompt if it takes at most this many calls of `offer`. Without a
 * yield, it lasts a whole time slice, which is dozens of calls even under an emulator.
 */
enum { PROMPT_OFFERS = 8 };

/* These read the results of a program that calls ping_pong(). */
uint64_t median_offers(const struct session *session);
bool was_mostly_marked_preempted(const struct session *session);
/* A check's `run` for such a program. It expects the median hand-off to be prompt. */
void check_hand_offs(struct attempt *attempt);

/*
 * stat_named finds a vCPU statistic, stat_growth returns its growth during the run, and stat_now
 * returns the current sum of its values. Each skips the check if KVM lacks the statistic.
 */
const struct stat_field *stat_named(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                                    const char *name);
double stat_growth(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                   const char *name);
uint64_t stat_now(struct attempt *attempt, const struct vcpu_thread *vcpu_thread, const char *name);

/* Fails the check unless the statistic has grown by exactly `count`. */
void expect_stat(struct attempt *attempt, const struct vcpu_thread *vcpu_thread, const char *name,
                 uint64_t count);

/* Sleeps. The signal that ends the session also ends the sleep. */
void sleep_for_ns(uint64_t ns);

/* Handles the guest's ucall(). Use it as the on_sync of a plan whose context is the attempt. */
void handle_ucall(struct vcpu_thread *vcpu_thread, uint32_t address);
