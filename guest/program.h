/*
 * A *program* is guest code that runs once on every vCPU, in place of a workload. The smoke checks,
 * torture and the trials in harness/measure/ use programs for what they do inside a VM.
 *
 * A program's file is compiled for both the guest and the host. The code for the host goes under
 * "#if __STDC_HOSTED__".
 */
#pragma once

#include "guest/worker.h"

struct program {
    char name[PROGRAM_NAME_BYTES];
    size_t data_bytes;
    void (*run)(struct worker *worker);
};

/*
 * Defines the program `name`. Follow the macro with a function body, which can use `worker` and
 * `data`. `data` points to one object of `type` that all vCPUs share. The host may fill that object
 * in before the run, and reads it afterwards.
 */
#define GUEST_PROGRAM(name, type) \
    static void name##_body(struct worker *worker, type *data); \
    static void name##_run(struct worker *worker) \
    { \
        name##_body(worker, worker->arena.data); \
    } \
    const struct program name = {#name, sizeof(type), name##_run}; \
    static const struct program *const name##_entry IN_REGISTRY("program_registry") = &name; \
    static void name##_body(struct worker *worker __attribute__((unused)), \
                            type *data __attribute__((unused)))

/* Returns NULL if no program has this name. */
const struct program *program_named(const char *name);
