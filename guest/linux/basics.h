/* Stands in for the kernel's types, attributes, assertions and small helpers. */
#pragma once

#include "guest/lock.h"

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;

#define __LITTLE_ENDIAN 1
#define SMP_CACHE_BYTES CACHE_LINE
#define PAGE_SIZE 4096UL

#ifndef __always_inline
#define __always_inline inline __attribute__((always_inline))
#endif
#define noinline __attribute__((noinline))
#define __pure __attribute__((pure))
#define __maybe_unused __attribute__((unused))
#define __aligned(bytes) __attribute__((aligned(bytes)))
#define ____cacheline_aligned __aligned(CACHE_LINE)
#define fallthrough __attribute__((fallthrough))

#define likely(condition) __builtin_expect((condition) != 0, true)
#define unlikely(condition) __builtin_expect((condition) != 0, false)
#define prefetch(address) __builtin_prefetch(address)
#define prefetchw(address) __asm__ volatile("prefetchw (%0)" : : "r"(address))

#define ARRAY_SIZE(array) (sizeof(array) / sizeof *(array))
#define container_of(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))
#define ALIGN(value, unit) (((value) + (unit)-1) / (unit) * (unit))
#define BIT(number) (1UL << (number))
#define ilog2(value) (63 - __builtin_clzll(value))
#define min(one, other) \
    ({ \
        __auto_type min_one_ = (one); \
        __auto_type min_other_ = (other); \
        min_one_ < min_other_ ? min_one_ : min_other_; \
    })
#define max(one, other) \
    ({ \
        __auto_type max_one_ = (one); \
        __auto_type max_other_ = (other); \
        max_one_ > max_other_ ? max_one_ : max_other_; \
    })

/* Divides `dividend` in place, and returns the remainder. */
#define do_div(dividend, divisor) \
    ({ \
        u32 divisor_ = (divisor); \
        u32 remainder_ = (dividend) % divisor_; \
        (dividend) /= divisor_; \
        remainder_; \
    })

static inline u64 DIV_ROUND_CLOSEST_ULL(u64 dividend, u32 divisor)
{
    return (dividend + divisor / 2) / divisor;
}

/*
 * IS_ENABLED gives 1 if an option is defined as 1, and otherwise 0. Only the value 1 pastes into
 * COMMA_IF_1. That macro's comma makes the 1 the second argument, in place of the 0.
 */
#define IS_ENABLED(option) OPTION_IS_ON(option)
#define OPTION_IS_ON(value) SECOND_AFTER_EXPANDING(COMMA_IF_##value 1, 0, )
#define COMMA_IF_1 ,
#define SECOND_AFTER_EXPANDING(...) SECOND_OF(__VA_ARGS__)
#define SECOND_OF(first, second, ...) second

/*
 * A static key is a plain bool here. lock.c defines virt_spin_lock_key as off, as in a guest that
 * has paravirtual locks.
 */
#define DECLARE_STATIC_KEY_TRUE(key) extern bool key
#define DECLARE_STATIC_KEY_FALSE(key) extern bool key
#define DEFINE_STATIC_KEY_TRUE(key) bool key = true
#define DEFINE_STATIC_KEY_FALSE(key) bool key = false
#define static_branch_likely(key) likely(*(key))
#define static_branch_unlikely(key) unlikely(*(key))
#define static_branch_enable(key) ((void)(*(key) = true))
#define static_branch_disable(key) ((void)(*(key) = false))

/* A warning ends the run just as a bug does, because nobody would read a logged warning. */
#define FAIL_HERE(text) cpu_fail(cpu_current(), __FILE__ ":" CPU_LINE(__LINE__) ": " text)
#define BUG() FAIL_HERE("BUG()")
#define BUG_ON(condition) ((condition) ? FAIL_HERE("BUG_ON(" #condition ")") : (void)0)
#define WARN(condition, format, ...) ({ (condition) ? FAIL_HERE("WARN: " format), true : false; })
#define WARN_ON(condition) WARN(condition, #condition)
#define WARN_ON_ONCE WARN_ON
#define WARN_ONCE WARN
#define BUILD_BUG_ON(condition) ({ _Static_assert(!(condition), #condition); })
#define debug_locks_silent false
