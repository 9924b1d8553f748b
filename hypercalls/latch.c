/* Halt and kick on one futex word for each vCPU. */
#include "hypercalls/latch.h"

#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* One futex word holds all three, so no change can fall between the check and the sleep. */
enum { KICKED = 1, ASLEEP = 2, CLOSED = 4 };

static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void poll_latch(const struct latch *latch, uint64_t poll_ns)
{
    uint64_t until_ns = now_ns() + poll_ns;

    while (!__atomic_load_n(&latch->state, __ATOMIC_RELAXED) && now_ns() < until_ns)
        __builtin_ia32_pause();
}

bool latch_halt(struct latch *latch, uint64_t poll_ns)
{
    if (poll_ns)
        poll_latch(latch, poll_ns);
    while (__atomic_or_fetch(&latch->state, ASLEEP, __ATOMIC_SEQ_CST) == ASLEEP)
        syscall(SYS_futex, &latch->state, FUTEX_WAIT_PRIVATE, ASLEEP, NULL, NULL, 0);
    if (__atomic_load_n(&latch->state, __ATOMIC_SEQ_CST) & CLOSED)
        return false;
    __atomic_fetch_and(&latch->state, CLOSED, __ATOMIC_SEQ_CST);
    return true;
}

void latch_kick(struct latch *latches, uint32_t count, uint32_t id)
{
    if (id < count && __atomic_fetch_or(&latches[id].state, KICKED, __ATOMIC_SEQ_CST) == ASLEEP)
        syscall(SYS_futex, &latches[id].state, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

/* User space has no directed yield, so the scheduler chooses who runs instead. */
void latch_yield(uint32_t count, uint32_t id)
{
    if (id < count)
        sched_yield();
}

void latch_close(struct latch *latch)
{
    __atomic_fetch_or(&latch->state, CLOSED, __ATOMIC_SEQ_CST);
}

bool latch_is_halted(const struct latch *latch)
{
    return (__atomic_load_n(&latch->state, __ATOMIC_SEQ_CST) & (ASLEEP | KICKED)) == ASLEEP;
}
