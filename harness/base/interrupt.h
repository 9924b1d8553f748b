/* Ctrl-C, SIGTERM and SIGHUP as a descriptor, which whoever should heed them is handed. */
#pragma once

#include <stdbool.h>

enum { NO_INTERRUPT = -1 };

/* From now on the signals end nothing. They make this descriptor readable, for good. */
int interrupt_catch(void);
bool interrupt_seen(int interrupt_fd);
