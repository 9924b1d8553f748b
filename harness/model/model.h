/* The simulated host. Time is in nanoseconds, and so are the guests' TSC and their work. */
#pragma once

#include "harness/model/costs.h"
#include "harness/model/queue.h"
#include "harness/session/internal.h"

enum {
    MODEL_PCPUS = 256,
    STACK_WORDS = 2048,
    WATCHED_WORDS = 128, /* a spin loop with a deeper stack is never skipped */
    MOST_COUNTERS = 3,   /* nor is one with more */
    MOST_DEBT = 200,     /* how far a task may run ahead of the model's time */
};

#define NEVER UINT64_MAX

/* Of the cache. */
struct line {
    uint64_t holders[MODEL_PCPUS / 64]; /* the pCPUs that have a copy */
    uint64_t busy_until;
    uint16_t last_holder;
    bool is_exclusive;
};

/* The words of a stack that change by 1 in each iteration of a spin loop. */
struct counters {
    uint8_t count, places[MOST_COUNTERS];
    int8_t steps[MOST_COUNTERS];
};

/* What spin.c has seen of a vCPU's latest iterations of a spin loop. */
struct spin {
    bool has_relaxed, has_only_read;
    void *stack;
    int64_t words[WATCHED_WORDS];
    struct counters counters;
    uint64_t skip_began, skipped_iterations;
    uint64_t spun; /* without a break, which is what PLE measures */
};

/* A VM's CPU time under --quota. */
struct quota {
    int64_t each_period, left; /* both 0 if it has none */
    uint64_t period;           /* the number of the one that `left` is for */
};

/* The tasks that one VM has on one pCPU. With --groups none, it has those of every VM. */
struct task_group {
    struct entity entity; /* in the pCPU's queue */
    struct queue tasks;
    struct quota *quota;
    uint64_t throttled_at; /* or 0 */
    uint64_t throttled_ns;
};

/* A vCPU's thread. */
struct task {
    struct entity entity; /* in its group's queue */
    struct task_group *group;
    struct vcpu_thread *vcpu_thread;
    struct pcpu *pcpu;
    struct task *next; /* on that pCPU */
    struct line *lines;
    uint8_t *preempted_byte;
    void **words, *stack;
    uint64_t debt; /* time that it has spent, and the model has not yet let pass */
    uint64_t left; /* of what it was doing when it lost the pCPU */
    struct spin spin;

    bool has_booted, is_kicked, is_polling, left_by_ple;
    uint64_t since; /* it began to wait for the pCPU, or to sleep */
    uint64_t halt_limit, alarm, poll, ple_window;
    uint32_t last_boosted; /* in each VM's first */
    uint64_t run_ns, steal_ns, halts, hypercalls, ticks, ple_exits;
};

struct pcpu {
    struct queue groups;
    struct task *tasks, *current;
    uint64_t until; /* the current task resumes */
    uint64_t tick_at, noise_at, slice_ends_at, timer_at, charged_at, switched_at;
};

extern struct model {
    struct session *session;
    struct task *tasks, *self;
    struct task_group *groups; /* room for one for each task */
    struct quota quotas[MAX_VMS];
    struct pcpu pcpus[MODEL_PCPUS];
    uint64_t now, random;
    bool has_ple;
    void *stack;
} model;

/* events.c */
void events_begin(uint32_t pcpus);
void events_run_until(uint64_t end);
void pcpu_changed(const struct pcpu *pcpu);
uint64_t jittered(uint64_t ns);

/* For the running task: the first lets time pass, and the second waits until it runs again. */
void spend(uint64_t ns);
void await_pcpu(void);

/* scheduler.c */
void scheduler_start(struct pcpu *pcpu);
void scheduler_charge(struct pcpu *pcpu);
void scheduler_on_timer(struct pcpu *pcpu);
void scheduler_sleep(struct task *task);
void scheduler_wake(struct task *task);
void scheduler_yield(struct task *task, struct task *target);
bool scheduler_is_alone(const struct task *task);

/* quota.c. A group in the pCPU's queue is runnable if it has such a task, and is not throttled. */
void group_update(struct pcpu *pcpu, struct task_group *group);
void quota_charge(struct quota *quota, uint64_t ns);
uint64_t quota_next_refill(void);

/* Throttles the current group if its quota is spent, and frees the others. Says whether it did. */
bool quota_enforce(struct pcpu *pcpu);

/* kvm.c */
void kvm_on_spin(struct task *task);

/* memory.c. Takes a line from every cache but this one's. */
void memory_claim(const struct task *task, const void *address);

/* spin.c. The first says whether the task goes straight on. */
bool spin_after_relax(struct task *task);
void spin_interrupt(struct pcpu *pcpu);
