/* Starting the emulator's process, and leaving nothing of it behind. */
#pragma once

#include "harness/emulate/emulator.h"

#include <sys/types.h>

struct launch {
    char *folder; /* temporary */
    pid_t pid;
    int output_fd;     /* its standard output, which carries the channel */
    int complaints_fd; /* a memory file with its standard error */
    int console_fd;    /* a terminal, at whose other end is the kernel's console */
    int console_end_fd;
    bool was_stopped; /* by a signal, as of launch_heed_signals */
};

/* Call launch_close after a failure too. */
bool launch_start(struct launch *launch, const struct emulation *emulation, struct error *error);

/* For when the emulator has read its files. */
void launch_remove_folder(struct launch *launch);

void launch_heed_signals(struct launch *launch);

/* How long it has waited for a CPU so far: the most that any of its threads has. */
uint64_t launch_starved_ns(const struct launch *launch);

/* Kills the process if it still runs. Gives its status, as waitpid does. */
int launch_stop(struct launch *launch);
void launch_close(struct launch *launch);
