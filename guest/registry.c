/*
 * Looks up the registered locks, workloads and programs. The linker gathers each kind into one
 * section, and defines the __start_ and __stop_ symbols at its ends.
 */
#include "guest/program.h"
#include "guest/workload.h"

extern const struct lock_type *const locks_begin[] __asm__("__start_lock_registry");
extern const struct lock_type *const locks_end[] __asm__("__stop_lock_registry");

/* These symbols are weak, because the explorer links no workloads and no programs. */
extern const struct workload *const workloads_begin[] __asm__("__start_workload_registry")
    __attribute__((weak));
extern const struct workload *const workloads_end[] __asm__("__stop_workload_registry")
    __attribute__((weak));
extern const struct program *const programs_begin[] __asm__("__start_program_registry")
    __attribute__((weak));
extern const struct program *const programs_end[] __asm__("__stop_program_registry")
    __attribute__((weak));

static bool is_within(size_t index, const void *begin, const void *end)
{
    return index < ((uintptr_t)end - (uintptr_t)begin) / sizeof(void *);
}

static bool is_same_name(const char *one, const char *other)
{
    while (*one && *one == *other) {
        one++;
        other++;
    }
    return *one == *other;
}

const struct lock_type *lock_at(size_t index)
{
    return is_within(index, locks_begin, locks_end) ? locks_begin[index] : NULL;
}

uint32_t lock_index(const char *name)
{
    uint32_t index = 0;

    while (lock_at(index) && !is_same_name(lock_at(index)->name, name))
        index++;
    return index;
}

const struct lock_type *lock_named(const char *name)
{
    return lock_at(lock_index(name));
}

const struct workload *workload_at(size_t index)
{
    return is_within(index, workloads_begin, workloads_end) ? workloads_begin[index] : NULL;
}

const struct workload *workload_named(const char *name)
{
    size_t index = 0;

    while (workload_at(index) && !is_same_name(workload_at(index)->name, name))
        index++;
    return workload_at(index);
}

const struct program *program_named(const char *name)
{
    for (size_t i = 0; is_within(i, programs_begin, programs_end); i++)
        if (is_same_name(programs_begin[i]->name, name))
            return programs_begin[i];
    return NULL;
}
