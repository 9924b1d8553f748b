/*
 * A pinned thread with an alarm of its own. The kernel delivers the alarm however starved the
 * other threads are, and a thread that is off its CPU handles it before it does anything else.
 */
#pragma once

#include "vmm/error.h"

#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <time.h>

struct thread {
    void (*body)(void *argument);
    void (*on_alarm)(void *argument); /* a signal handler, on this thread, while body runs */
    void *argument;
    pthread_t handle;
    pid_t tid;
    timer_t timer;
    bool has_timer;
};

bool thread_start(struct thread *thread, const cpu_set_t *cpus, struct error *error);
void thread_join(struct thread *thread);

/* Raises the alarm now, from any thread, at any time before the join. */
void thread_alarm_now(const struct thread *thread);

/* The rest are for the thread itself. Alarms wait until they are enabled. */
bool thread_enable_alarm(struct thread *thread, struct error *error);
void thread_alarm_at(const struct thread *thread, uint64_t monotonic_ns);
void thread_disable_alarm(struct thread *thread);
