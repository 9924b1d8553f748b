/* Short trials in a real VM, because neither module names nor CPUID are proof. */
#pragma once

#include "harness/host/host.h"

/* Opens KVM, and finds out how it runs ring 0, if it serves kicks and if exits can be traced. */
bool trial_kvm(struct host *host, bool may_trace_exits, struct error *error);

/* Spins for a while with PLE on. The exits that this caused, or NaN if nothing can count them. */
enum { TRIAL_PAUSES = 100000 };
double trial_pause_exits(const struct host *host);
