/* What the checks' host halves share: how one is declared, run and judged. */
#pragma once

#include "harness/base/memory.h"
#include "harness/session/session.h"
#include "harness/smoke/guest.h"

#include <asm/kvm_para.h>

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
    uint32_t vcpus;
    bool on_one_pcpu; /* otherwise on two, if there are two */

    unsigned shows; /* a bit for each feature for which --require runs it, even if not chosen */
    uint32_t pv_features; /* a bit for each KVM_FEATURE_ without which it is skipped */
    bool needs_stats;
    bool needs_hardware; /* or its emulation: software KVM reports no preemption */
    bool may_retry;      /* noise can hide what it looks for, but never fake it */
    bool for_each_lock;  /* at ratios 1 and 2 */
};

struct kind {
    const char *name;
    const struct check *checks;
    size_t count;
};

/* Ends a check's file. The linker gathers the kinds, in the order of their files' names. */
#define SMOKE_KIND(name, checks) \
    static const struct kind kind_##name = {#name, checks, COUNT_OF(checks)}; \
    static const struct kind *const kind_entry __attribute__((used, section("check_registry"))) = \
        &kind_##name

struct outcome {
    enum { OUTCOME_PASS, OUTCOME_FAIL, OUTCOME_SKIP, OUTCOME_NOT_RUN } kind;
    enum feature missing; /* for a skip */
    bool timed_out, did_not_boot;
    int suspensions;  /* tries that were put aside because this process was suspended */
    bool is_todo;     /* it rests on the scheduler's goodwill, so it is a TODO */
    struct error why; /* what was seen */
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
    struct outcome outcome;
};

/* Runs the check, and leaves the outcome. */
void attempt_conduct(struct attempt *attempt);

/* What the check's table row describes. Its `run` may adjust either. */
struct config attempt_config(const struct attempt *attempt);
struct plan attempt_plan(const struct attempt *attempt, uint64_t rounds);

/* NULL if there was no run at all. The outcome then says why. */
struct session *attempt_session(struct attempt *attempt, const struct plan *plan);

/* NULL unless the guest finished with nothing wrong. The outcome then says why. */
struct session *attempt_run(struct attempt *attempt, const struct plan *plan);
struct session *attempt_as_listed(struct attempt *attempt); /* with the plan as it is */

/* What a check without a `run` does. */
void attempt_program(struct attempt *attempt);

/* Fails the check, saying what was seen, unless the condition holds. The first failure stands. */
__attribute__((format(printf, 3, 4))) void expect(struct attempt *attempt, bool condition,
                                                  const char *seen, ...);
void skip(struct attempt *attempt, enum feature missing, const char *why);

/* Judges what the scheduler made of a hint. A guest that broke on the way is still a failure. */
void expect_or_todo(struct attempt *attempt, double share, double least, const char *of_what);

/* For a program that is take_turns. The second is a whole `run`. */
uint64_t median_tries(const struct session *session);
void check_hand_offs(struct attempt *attempt);

/* A statistic must have grown by exactly this much. */
void expect_stat(struct attempt *attempt, const struct runner *runner, const char *name,
                 uint64_t count);

/* A plan's on_sync, which serves the guest's ask(). */
void answer_request(struct runner *runner, uint32_t address);
