/*
 * Stands in for the kernel's boot. The first vCPU of a VM initialises the per-CPU variables, and
 * then runs the glue file's AT_BOOT macro if there is one.
 */
#pragma once

#include "guest/linux/basics.h"
#include "guest/linux/per_cpu.h"

struct qspinlock;
typedef void slow_path(struct qspinlock *lock, u32 value);

/* A patch may install another slow path here. */
struct pv_operations {
    struct {
        slow_path *queued_spin_lock_slowpath;
    } lock;
};

/*
 * INSTALLED gives the slow path to call. That is the one in pv_ops if the glue file defines
 * AT_BOOT, and otherwise `usual`.
 */
#ifdef AT_BOOT
/* pv_ops is per-CPU and not global, because several VMs can share one process. */
static DEFINE_PER_CPU(struct pv_operations, own_pv_ops);

#define pv_ops this_cpu_read(own_pv_ops)
#define INSTALLED(usual) (pv_ops.lock.queued_spin_lock_slowpath)
#else
/*
 * Without AT_BOOT nothing can install a slow path, so the call stays direct. This pv_ops only lets
 * a patch compile.
 */
static struct pv_operations pv_ops __maybe_unused;

#define INSTALLED(usual) (usual)
#endif

/* Later kernels reach the slow path through pv_ops_lock, or through a static call. */
#define pv_ops_lock (pv_ops.lock)
#define static_call_update(name, function) ((void)(pv_ops.lock.name = (function)))
#define static_call_query(name) (pv_ops.lock.name)

enum { BOOT_NOT_BEGUN, BOOT_BEGUN, BOOT_DONE };

static DEFINE_PER_CPU(u32, vm_boot_stage);

/*
 * Returns true to the first vCPU of the VM, which must then call end_boot. Every other vCPU waits
 * for end_boot, and gets false.
 */
static inline bool begin_boot(void)
{
    u32 *stage = per_cpu_ptr(&vm_boot_stage, 0);

    if (!shared_cas(stage, BOOT_NOT_BEGUN, BOOT_BEGUN)) {
        while (shared_load(stage) != BOOT_DONE)
            cpu_relax();
        return false;
    }
    /*
     * Copy the initial values to each vCPU. The copies start zeroed, so zero bytes are skipped.
     * That also keeps the loop from resetting vm_boot_stage.
     */
    for (size_t i = 0; i < per_cpu_bytes(); i++)
        for (int id = 0; per_cpu_begin[i] && id < (int)num_possible_cpus(); id++)
            cpu_with_id(id)->state[i] = per_cpu_begin[i];
    return true;
}

static inline void end_boot(void)
{
    shared_store(per_cpu_ptr(&vm_boot_stage, 0), BOOT_DONE);
}
