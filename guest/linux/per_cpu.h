/*
 * Stands in for the kernel's per-CPU variables. Their definitions go into one section, which gives
 * their layout and initial values. Each vCPU's copy of a variable lies at the same offset in
 * cpu->state as the definition does in the section.
 */
#pragma once

#include "guest/platform.h"

extern const uint8_t per_cpu_begin[] __asm__("__start_" PER_CPU_SECTION);
extern const uint8_t per_cpu_end[] __asm__("__stop_" PER_CPU_SECTION);

/*
 * lockevents is the only per-CPU variable outside the section. Each vCPU's copy is cpu->events,
 * where the host reads it.
 */
extern unsigned long lockevents[];

#define DECLARE_PER_CPU(type, name) extern type name
#define DEFINE_PER_CPU(type, name) __attribute__((section(PER_CPU_SECTION))) __typeof__(type) name
#define DEFINE_PER_CPU_ALIGNED(type, name) _Alignas(CACHE_LINE) DEFINE_PER_CPU(type, name)

static inline size_t per_cpu_bytes(void)
{
    return (uintptr_t)per_cpu_end - (uintptr_t)per_cpu_begin;
}

/* Returns the address of the given vCPU's copy of a per-CPU variable. */
static inline void *copy_in(struct cpu *cpu, const void *variable)
{
    size_t offset = (uintptr_t)variable - (uintptr_t)per_cpu_begin;

    if (offset < per_cpu_bytes())
        return cpu->state + offset;
    return (uint8_t *)cpu->events + ((uintptr_t)variable - (uintptr_t)lockevents);
}

static inline struct cpu *cpu_with_id(int id)
{
    struct cpu *cpu = cpu_current();

    CPU_ASSERT(cpu, (uint32_t)id < cpu->count);
    return (void *)((uint8_t *)cpu_state(cpu, (uint32_t)id) - offsetof(struct cpu, state));
}

#define smp_processor_id() ((int)cpu_current()->id)
#define raw_smp_processor_id smp_processor_id
#define num_possible_cpus() (cpu_current()->count)
#define num_online_cpus num_possible_cpus
#define for_each_possible_cpu(id) for ((id) = 0; (id) < (int)num_possible_cpus(); (id)++)

#define per_cpu_ptr(pointer, id) ((__typeof__(&*(pointer)))copy_in(cpu_with_id(id), pointer))
#define this_cpu_ptr(pointer) ((__typeof__(&*(pointer)))copy_in(cpu_current(), pointer))
#define per_cpu(variable, id) (*per_cpu_ptr(&(variable), id))
#define this_cpu_read(variable) (*this_cpu_ptr(&(variable)))
#define this_cpu_write(variable, value) ((void)(*this_cpu_ptr(&(variable)) = (value)))
#define this_cpu_add(variable, amount) ((void)(*this_cpu_ptr(&(variable)) += (amount)))
#define this_cpu_inc(variable) this_cpu_add(variable, 1)
#define this_cpu_dec(variable) this_cpu_add(variable, -1)

/* The guest has no scheduler, so running code never migrates, and these variants are all alike. */
#define raw_cpu_add this_cpu_add
#define raw_cpu_inc this_cpu_inc
#define __this_cpu_read this_cpu_read
#define __this_cpu_write this_cpu_write
#define __this_cpu_inc this_cpu_inc
#define __this_cpu_dec this_cpu_dec
