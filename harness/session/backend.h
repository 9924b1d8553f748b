/* What a session runs on: VMs, host threads with --native, or the model's simulated host. */
#pragma once

#include "harness/session/session.h"

/* Each back end also gives its workers the calls of guest/machine.h. */
struct backend {
    uint32_t descriptors_per_vcpu;

    /* Gives the guest zeroed memory of this size for its arena, or NULL. */
    void *(*create_guest)(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error);
    void (*destroy_guest)(struct guest *guest);

    /* Runs every vCPU through the window, and fills in the session's result. */
    bool (*run)(struct session *session, struct error *error);
};

extern const struct backend native_backend;

/*
 * The model needs the guest's code compiled in another way, so it is a program of its own. Each
 * program links one definition of this: spinvisor the one in vms.c, and the model its own.
 */
const struct backend *backend_for(const struct plan *plan);
