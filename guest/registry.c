/* The linker gathers what LOCK_REGISTER and WORKLOAD_REGISTER emit, and marks each list's ends. */
#include "guest/lock.h"
#include "guest/workload.h"

extern const struct lock_type *const locks_begin[] __asm__("__start_lock_registry");
extern const struct lock_type *const locks_end[] __asm__("__stop_lock_registry");

/* Weak, because the explorer links locks alone. */
extern const struct workload *const workloads_begin[] __asm__("__start_workload_registry")
    __attribute__((weak));
extern const struct workload *const workloads_end[] __asm__("__stop_workload_registry")
    __attribute__((weak));

static bool is_within(size_t index, const void *begin, const void *end)
{
    return index < ((uintptr_t)end - (uintptr_t)begin) / sizeof(void *);
}

const struct lock_type *lock_at(size_t index)
{
    return is_within(index, locks_begin, locks_end) ? locks_begin[index] : NULL;
}

const struct workload *workload_at(size_t index)
{
    return is_within(index, workloads_begin, workloads_end) ? workloads_begin[index] : NULL;
}
