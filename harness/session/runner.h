/* What the parts of a session need from each other. */
#pragma once

#include "harness/session/session.h"

/* A runner's thread, and its alarm handler. The argument is the runner. */
void runner_main(void *argument);
void runner_on_alarm(void *argument);

/* Waits for every other runner, then starts this one's clock. */
void runner_start(struct runner *runner);

void runner_take_sample(struct runner *runner, struct sample *sample);

/* Runs the worker on this thread, until it finishes or native_stop jumps out of it. */
enum runner_end native_run(struct runner *runner);
void native_stop(struct runner *runner);

/* Sets the status, once every thread has ended. */
void session_judge(struct session *session, bool interrupted);
