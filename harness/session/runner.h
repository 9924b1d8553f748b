/* What the parts of a session need from each other. */
#pragma once

#include "harness/session/session.h"

/* Starts the threads, sees them through and judges the run. */
bool session_supervise(struct session *session, struct error *error);

/* Moves the threads into their groups, once they have all arrived. */
bool session_enter_groups(struct session *session, struct error *error);

/* The CPU time that a VM may have in each QUOTA_PERIOD_NS, or 0. Its runners must be pinned. */
uint64_t session_quota_ns(const struct session *session, uint32_t vm);

/* A runner's thread, and its alarm handler. The argument is the runner. */
void runner_main(void *argument);
void runner_on_alarm(void *argument);

/* Where its thread may run. */
cpu_set_t runner_cpus(const struct runner *runner);

/* Waits for every other runner, then starts this one's clock. */
void runner_start(struct runner *runner);

/* `late_ns` is how long after the edge the thread got to take it. */
void runner_take_sample(struct runner *runner, struct sample *sample, uint64_t late_ns);

/* For another thread: those counts that can be read without disturbing the vCPU. The rest are NaN.
 */
void runner_peek(const struct runner *runner, double counts[COUNTS]);

/* Runs the worker on this thread, until it finishes or native_stop jumps out of it. */
enum runner_end native_run(struct runner *runner);
void native_stop(struct runner *runner);

/* Asked now and then during the run: whether some VM has stood halted since the last time. */
bool session_is_deadlocked(struct session *session);

/* These two fill in the result, once every thread has ended. */
void session_judge(struct session *session, enum status known);
void session_add_up(struct session *session);
