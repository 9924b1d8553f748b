/* Runs a command on a stock Linux kernel under QEMU or Bochs, as if it were a child process. */
#pragma once

#include "vmm/error.h"

#include <stdint.h>
#include <stdio.h>

/* In the order of --emulate's choices. */
enum emulator { EMULATOR_NONE, EMULATOR_AMD, EMULATOR_INTEL, EMULATOR_AMD_PLE };

/* Each one's processor, as its emulator names it. Older records came from the first two. */
#define AMD_CPU_MODEL "max"
#define INTEL_CPU_MODEL "corei7_haswell_4770"
#define AMD_PLE_CPU_MODEL "ryzen"

static inline bool emulator_is_bochs(enum emulator emulator)
{
    return emulator == EMULATOR_INTEL || emulator == EMULATOR_AMD_PLE;
}

struct emulation {
    enum emulator emulator;
    uint32_t cpus;
    const char *cpu_model;        /* one of Bochs's; NULL for the default */
    const char *kernel;           /* a bzImage or a folder; NULL for the default */
    const char *modules;          /* NULL to look beside the kernel */
    const char *kvm_options;      /* NAME=VALUE NAME=VALUE, or NULL */
    const char *sched_features;   /* NAME NAME, or NULL */
    const char *kernel_arguments; /* or NULL */

    char *const *command;   /* looked up in /bin, where this program is "spinvisor" */
    char *const *programs;  /* paths of more files for /bin, or NULL */
    uint64_t quiet_seconds; /* a command that writes nothing for this long has hung */
    int interrupt_fd;       /* the command gets SIGINT */

    /* Each may be NULL. A failure of the last two interrupts the command. */
    bool (*add_inputs)(void *context, const char *root_folder, struct error *error);
    bool (*take_records)(void *context, const char *lines, struct error *error);
    bool (*take_file)(void *context, const char *name, const char *bytes, size_t length,
                      struct error *error);
    void *context;
};

/*
 * Copies the command's output to ours. If it exits with a status above 0, that is the error's kind
 * and the text is empty. Otherwise ERROR_BROKE blames the kernel, and trouble with the emulator or
 * this machine is ERROR_HOST. The console's last lines go to `console` if they may tell why.
 */
bool emulator_run(const struct emulation *emulation, FILE *console, struct error *error);

/* main() begins with this. In the emulated machine's first process, it does not return. */
void emulator_become_init(const char *program_name);

/* In the emulated machine: a line for its kernel's image, and one for each module it has loaded. */
void emulator_print_loaded(FILE *out);

/* In the emulated machine: what streams_are_one() says outside it. */
bool emulator_streams_are_one(void);
