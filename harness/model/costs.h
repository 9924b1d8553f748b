/* The model's parameters. docs/model.md gives their sources. */
#pragma once

#include "vmm/error.h"

#include <stdint.h>

/* Times are in nanoseconds. */
struct costs {
    uint64_t pause, atomic, clock, near, far, socket;
    uint64_t exit, halt, kick, wake, context_switch;
    uint64_t slice, tick, tick_cost, hrtick, forfeit, noise_every, noise;
    uint64_t kvm, halt_poll, ple_window, skip;
};

extern struct costs costs;

/* A machine's name, and then "NAME=VALUE" for a change to it. */
bool costs_choose(const char *machine, struct error *error);
bool costs_set(const char *assignment, struct error *error);

/* The flags that give these costs. The caller frees them. */
char *costs_flags(void);
void costs_print(void);
