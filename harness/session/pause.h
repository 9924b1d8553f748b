/*
 * Pausing vCPUs as a VMM does, so that their ioctls can be used. These are for the kvm wake path,
 * and run on the thread of the vCPU that asks.
 */
#pragma once

#include "harness/session/session.h"

/* Both give false if the session ended first. A vCPU that has finished counts as paused. */
bool pause_one(const struct runner *asker, struct runner *runner);
bool pause_all(struct runner *asker);

void resume_one(struct runner *runner);
void resume_all(struct runner *asker);
