/* The functions that the files of a session share. The model and some tests also use them. */
#pragma once

#include "harness/session/session.h"

/* Starts the vCPU threads, waits for them to end, and fills in the session's result. */
bool session_supervise(struct session *session, struct error *error);

/* Moves the vCPU threads into their cgroups. All threads must have reached the start barrier. */
bool session_enter_groups(struct session *session, struct error *error);

/*
 * Returns the CPU time that a VM may use in each QUOTA_PERIOD_NS, or 0 if it has no quota. The
 * `pcpu` of each of the VM's threads must already be set.
 */
uint64_t session_quota_ns(const struct session *session, uint32_t vm);

/* The body of a vCPU thread, and its alarm handler. The argument is the struct vcpu_thread. */
void vcpu_thread_main(void *argument);
void vcpu_thread_on_alarm(void *argument);

/* Returns the pCPUs on which the thread is meant to run. */
cpu_set_t vcpu_thread_cpus(const struct vcpu_thread *vcpu_thread);

/* Waits at the start barrier for all other vCPU threads, then starts this thread's alarms. */
void vcpu_thread_await_start(struct vcpu_thread *vcpu_thread);

/*
 * Reads all of a vCPU's counters, on the vCPU's own thread. `late_ns` is the time that has passed
 * since the window boundary to which the sample belongs.
 */
void vcpu_thread_take_sample(struct vcpu_thread *vcpu_thread, struct sample *sample,
                             uint64_t late_ns);

/*
 * Reads, from another thread, those counters that can be read without disturbing the vCPU. Sets the
 * other counters to NaN.
 */
void vcpu_thread_peek(const struct vcpu_thread *vcpu_thread, double counts[COUNTS]);

/* Runs the guest code on the calling thread, until the code finishes, fails or is stopped. */
enum vcpu_thread_end native_run(struct vcpu_thread *vcpu_thread);

/* Jumps out of the guest code if that is safe now. The thread's alarm handler calls this. */
void native_stop(struct vcpu_thread *vcpu_thread);

/*
 * Returns whether all unfinished vCPUs of some VM have been halted, waiting for a kick, since the
 * previous call. The supervisor calls this periodically during the run.
 */
bool session_is_deadlocked(struct session *session);

/*
 * Sets the result's status and its count of violations, once every vCPU thread has ended.
 * `status_so_far` stands unless this function finds a deadlock, a violation or a fault.
 */
void session_judge(struct session *session, enum status status_so_far);

/* Computes the result's counts and percentiles, once every vCPU thread has ended. */
void session_add_up(struct session *session);
