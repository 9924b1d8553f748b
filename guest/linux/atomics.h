/*
 * Stands in for the kernel's atomics and barriers, as they are on x86. They are macros, so that the
 * explorer names the line in Linux that made each access.
 */
#pragma once

#include "guest/platform.h"

#define READ_ONCE(place) shared_load(&(place))
#define WRITE_ONCE(place, value) shared_store(&(place), value)
#define smp_load_acquire(pointer) shared_load(pointer)
#define smp_store_release(pointer, value) shared_store(pointer, value)
#define smp_store_mb(place, value) ((void)shared_swap(&(place), value))

/* Only smp_mb needs a fence on x86. The other barriers only restrain the compiler. */
#define smp_mb() shared_fence()
#define barrier() __asm__ volatile("" : : : "memory")
#define smp_rmb barrier
#define smp_wmb barrier
#define smp_mb__before_atomic barrier
#define smp_mb__after_atomic barrier
#define smp_acquire__after_ctrl_dep barrier

/* Spins until `condition` is true. The condition reads the loaded value as VAL. */
#define smp_cond_load_relaxed(pointer, condition) \
    ({ \
        __auto_type watched_ = (pointer); \
        __auto_type VAL = shared_load(watched_); \
        for (; !(condition); VAL = shared_load(watched_)) \
            cpu_relax(); \
        VAL; \
    })

#define xchg(pointer, value) shared_swap(pointer, value)
#define cmpxchg(pointer, old, new) shared_cmpxchg(pointer, old, new)
#define try_cmpxchg(pointer, old_pointer, new) \
    ({ \
        __auto_type seen_ = (old_pointer); \
        __typeof__(*(pointer)) wanted_ = *seen_; \
        __auto_type found_ = shared_cmpxchg(pointer, wanted_, new); \
        if (found_ != wanted_) \
            *seen_ = found_; \
        found_ == wanted_; \
    })

typedef struct {
    int counter;
} atomic_t;

#define WORD_OF(atomic) (&(atomic)->counter)

#define atomic_read(atomic) shared_load(WORD_OF(atomic))
#define atomic_set(atomic, value) shared_store(WORD_OF(atomic), value)
#define atomic_xchg(atomic, value) xchg(WORD_OF(atomic), value)
#define atomic_cmpxchg(atomic, old, new) cmpxchg(WORD_OF(atomic), old, new)
#define atomic_try_cmpxchg(atomic, old_pointer, new) try_cmpxchg(WORD_OF(atomic), old_pointer, new)
#define atomic_cond_read_relaxed(atomic, condition) \
    smp_cond_load_relaxed(WORD_OF(atomic), condition)
#define atomic_fetch_add(amount, atomic) shared_add(WORD_OF(atomic), amount)
#define atomic_fetch_or(bits, atomic) shared_or(WORD_OF(atomic), bits)
#define atomic_add(amount, atomic) ((void)atomic_fetch_add(amount, atomic))
#define atomic_sub(amount, atomic) atomic_add(-(amount), atomic)
#define atomic_inc(atomic) atomic_add(1, atomic)
#define atomic_dec(atomic) atomic_sub(1, atomic)
#define atomic_or(bits, atomic) ((void)atomic_fetch_or(bits, atomic))
#define atomic_andnot(bits, atomic) \
    ({ \
        int before_ = atomic_read(atomic); \
        while (!atomic_try_cmpxchg(atomic, &before_, before_ & ~(bits))) \
            continue; \
    })

/* x86 sets the pending bit with one instruction, which gives the bit's old value. */
#define LOCK_PREFIX ""
#define GEN_BINARY_RMWcc(instruction, place, flag, constraint, bit) \
    ({ \
        _Static_assert(!__builtin_strcmp(instruction, "btsl"), "no stand-in for " instruction); \
        (shared_or(&(place), 1 << (bit)) & 1 << (bit)) != 0; \
    })

/* On x86, each weaker form is the same code. */
#define smp_cond_load_acquire smp_cond_load_relaxed
#define xchg_relaxed xchg
#define xchg_acquire xchg
#define xchg_release xchg
#define cmpxchg_relaxed cmpxchg
#define cmpxchg_acquire cmpxchg
#define cmpxchg_release cmpxchg
#define try_cmpxchg_relaxed try_cmpxchg
#define try_cmpxchg_acquire try_cmpxchg
#define try_cmpxchg_release try_cmpxchg
#define atomic_read_acquire atomic_read
#define atomic_set_release atomic_set
#define atomic_cmpxchg_relaxed atomic_cmpxchg
#define atomic_cmpxchg_acquire atomic_cmpxchg
#define atomic_cmpxchg_release atomic_cmpxchg
#define atomic_try_cmpxchg_relaxed atomic_try_cmpxchg
#define atomic_try_cmpxchg_acquire atomic_try_cmpxchg
#define atomic_try_cmpxchg_release atomic_try_cmpxchg
#define atomic_cond_read_acquire atomic_cond_read_relaxed
#define atomic_fetch_or_acquire atomic_fetch_or
