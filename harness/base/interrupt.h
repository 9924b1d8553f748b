/* Ctrl-C and SIGTERM, turned into something that a run can wait on. */
#pragma once

#include <stdbool.h>

void interrupt_catch(void);
bool interrupt_seen(void);

/* Readable once an interrupt has been seen. -1 before interrupt_catch. */
int interrupt_fd(void);
