/* Ctrl-C, SIGTERM and SIGHUP as a descriptor, which whoever should heed them is handed. */
#pragma once

#include "vmm/error.h"

enum { NO_INTERRUPT = -1 };

/* From now on the signals end nothing. They make this descriptor readable, for good. */
int interrupt_catch(void);
bool interrupt_seen(int interrupt_fd);

/*
 * One step of a wait for another process, after `naps` earlier ones. A wait that lasts says what it
 * is for on standard error, and from then on fails on any of the signals.
 */
bool interrupt_nap(unsigned naps, const char *what, const char *path, struct error *error);
