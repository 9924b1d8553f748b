/*
 * Shows plain accesses to the explorer and the model. Linux's lock makes some to shared memory, as
 * when it fills in a node. With -fsanitize=thread, the compiler puts a call to one of these
 * functions before each. We link with this file in place of the sanitizer's library.
 */
#include "guest/platform.h"

#define IGNORE(name) \
    void name(void) __asm__("__tsan_" #name); \
    void name(void) \
    { \
    }

#define PASS_ON(name, bytes, writes, parameters...) \
    void name(const void *address, ##parameters) __asm__("__tsan_" #name); \
    void name(const void *address, ##parameters) \
    { \
        sim_plain_access(address, bytes, writes); \
    }

#define PASS_ON_SIZE(bytes) \
    PASS_ON(read##bytes, bytes, false) \
    PASS_ON(write##bytes, bytes, true) \
    PASS_ON(unaligned_read##bytes, bytes, false) \
    PASS_ON(unaligned_write##bytes, bytes, true)

IGNORE(init)
IGNORE(func_entry)
IGNORE(func_exit)
PASS_ON_SIZE(1)
PASS_ON_SIZE(2)
PASS_ON_SIZE(4)
PASS_ON_SIZE(8)
PASS_ON_SIZE(16)
PASS_ON(read_range, bytes, false, size_t bytes)
PASS_ON(write_range, bytes, true, size_t bytes)
