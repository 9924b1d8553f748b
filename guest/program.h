/*
 * A program is guest code that runs once on every vCPU, in place of a workload: a check's or a
 * trial's guest half. Its file is compiled for both sides, and keeps its host half under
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
 * Begins the body of the program `name`. The body has `worker`, and `data`: the one object of this
 * type that the vCPUs share, which the host may fill in before and reads afterwards.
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

/* NULL if there is none. */
const struct program *program_named(const char *name);
