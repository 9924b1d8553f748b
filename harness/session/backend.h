/*
 * A back end is what a session runs on. There are three: real VMs (vms.c), plain host threads for
 * --native (native.c), and the simulated host of spinvisor-model (harness/model/).
 */
#pragma once

#include "harness/session/session.h"

/*
 * Besides these operations, each back end provides the functions of guest/machine.h to guest code.
 */
struct backend {
    uint32_t descriptors_per_vcpu;

    /*
     * Creates a guest with `bytes` of zeroed memory for its arena. Returns that memory, or NULL on
     * failure.
     */
    void *(*create_guest)(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error);
    void (*destroy_guest)(struct guest *guest);

    /* Runs every vCPU through the window, and fills in the session's result. */
    bool (*run)(struct session *session, struct error *error);
};

extern const struct backend native_backend;

/*
 * Returns the back end for a plan. The model is a separate program, because it needs the guest's
 * code compiled differently. spinvisor links the definition in vms.c, and the model links a
 * definition of its own.
 */
const struct backend *backend_for(const struct plan *plan);
