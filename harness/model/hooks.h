/* The platform's memory operations, at which the explorer and the model may switch vCPU. */
#pragma once

enum access {
    ACCESS_LOAD,
    ACCESS_STORE,
    ACCESS_SWAP,
    ACCESS_ADD,
    ACCESS_OR,
    ACCESS_CAS,
    ACCESS_FENCE
};

static inline bool access_is_barrier(enum access access)
{
    return access != ACCESS_LOAD && access != ACCESS_STORE;
}

static inline bool access_writes(enum access access, uint64_t old, uint64_t expected)
{
    if (access == ACCESS_CAS)
        return old == expected;
    return access != ACCESS_LOAD && access != ACCESS_FENCE;
}

/* What it leaves in memory, if it writes. */
static inline uint64_t access_result(enum access access, uint64_t old, uint64_t value)
{
    if (access == ACCESS_ADD)
        return old + value;
    return access == ACCESS_OR ? old | value : value;
}

/* Gives the old value. */
uint64_t sim_access(enum access access, const void *address, size_t bytes, uint64_t value,
                    uint64_t expected, const char *where);

/* Code that is compiled as plain.c says calls this before each plain load or store. */
void sim_plain_access(const void *address, size_t bytes, bool writes);

#define SIM_WHERE __FILE__ ":" CPU_LINE(__LINE__)
#define SIM_BYTES(pointer) sizeof(__typeof__(*(pointer)))

/* A value as it lies in memory, and so with no sign extension. */
#define SIM_BITS(pointer, value) \
    ((uint64_t)(__typeof__(*(pointer)))(value)&UINT64_MAX >> (64 - 8 * SIM_BYTES(pointer)))
#define SIM_ACCESS(access, pointer, value, expected) \
    ({ \
        (__typeof__(*(pointer)))sim_access(access, pointer, SIM_BYTES(pointer), \
                                           SIM_BITS(pointer, value), SIM_BITS(pointer, expected), \
                                           SIM_WHERE); \
    })

#define shared_load(pointer) SIM_ACCESS(ACCESS_LOAD, pointer, 0, 0)
#define shared_store(pointer, value) SIM_ACCESS(ACCESS_STORE, pointer, value, 0)
#define shared_swap(pointer, value) SIM_ACCESS(ACCESS_SWAP, pointer, value, 0)
#define shared_add(pointer, value) SIM_ACCESS(ACCESS_ADD, pointer, value, 0)
#define shared_or(pointer, value) SIM_ACCESS(ACCESS_OR, pointer, value, 0)
#define shared_cmpxchg(pointer, old, new) SIM_ACCESS(ACCESS_CAS, pointer, new, old)
#define shared_cas(pointer, old, new) \
    ({ \
        __typeof__(*(pointer)) expected_ = (__typeof__(*(pointer)))(old); \
        shared_cmpxchg(pointer, expected_, new) == expected_; \
    })
#define shared_fence() sim_access(ACCESS_FENCE, NULL, 0, 0, 0, SIM_WHERE)

uint64_t hint_load(const uint64_t *hint);
void hint_store(uint64_t *hint, uint64_t value);
void do_work(uint64_t count);
void cpu_relax(void);
void cpu_delay(uint64_t cycles);
uint64_t cpu_clock(void);
