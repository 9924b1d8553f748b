/*
 * Detects a suspension of this process in three ways:
 *
 * - A stop signal, a frozen cgroup and a debugger all make epoll_wait fail with EINTR. poll would
 *   be restarted silently instead.
 * - A stop between two waits leaves a SIGCONT pending, because all threads block that signal.
 * - A pause of the whole VM that this process runs in shows only as a gap in time.
 */
#include "harness/session/suspension.h"

#include "harness/session/session.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

/* QEMU runs its emulated CPUs one after another, each for this long. */
#define QEMU_SLICE_NS (100 * MS_NS)

static uint64_t tolerance_ns(const struct host *host, const cpu_set_t *cpus)
{
    if (!host->emulator)
        return SECOND_NS;
    /*
     * Bochs's clock stops when Bochs is paused, so a gap in time never means a suspension there.
     * Gaps under Bochs come from guests that have interrupts disabled.
     */
    if (!strcmp(host->emulator, "bochs"))
        return UINT64_MAX;
    return SECOND_NS + QEMU_SLICE_NS * (uint64_t)CPU_COUNT(cpus);
}

/*
 * Blocks SIGCONT, consumes a pending one, and returns whether there was one. A blocked SIGCONT
 * still continues the process.
 */
static bool consume_sigcont(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGCONT);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return sigtimedwait(&signals, NULL, &(struct timespec){0}) == SIGCONT;
}

struct suspension suspension_begin(const struct host *host, const cpu_set_t *cpus)
{
    int fd = steal_open();

    consume_sigcont(); /* Discard any earlier SIGCONT. */
    return (struct suspension){.steal_fd = fd,
                               .tolerance_ns = tolerance_ns(host, cpus),
                               .last_check_ns = now_ns(),
                               .steal_ns = steal_read_ns(fd)};
}

void suspension_end(struct suspension *suspension)
{
    suspension->has_happened |= consume_sigcont();
    if (suspension->steal_fd >= 0)
        close(suspension->steal_fd);
}

/* Waits for the descriptors, and returns whether the wait failed with EINTR. */
static bool wait_was_interrupted(struct pollfd *fds, nfds_t count, int limit_ms)
{
    struct epoll_event event = {.events = EPOLLIN};
    int epoll_fd = epoll_create1(EPOLL_CLOEXEC);

    if (epoll_fd < 0) { /* the kernel may have been built without epoll */
        poll(fds, count, limit_ms);
        return false;
    }
    for (nfds_t i = 0; i < count; i++)
        epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fds[i].fd, &event);

    bool was_interrupted = epoll_wait(epoll_fd, &event, 1, limit_ms) < 0 && errno == EINTR;

    close(epoll_fd);
    return was_interrupted;
}

void suspension_wait(struct suspension *suspension, struct pollfd *fds, nfds_t count,
                     uint64_t limit_ms)
{
    suspension->has_happened |= wait_was_interrupted(fds, count, (int)limit_ms);
    suspension->has_happened |= consume_sigcont();

    uint64_t at_ns = now_ns();
    double steal_ns = steal_read_ns(suspension->steal_fd);
    double elapsed_ns = (double)(at_ns - suspension->last_check_ns);

    /* The timeout and this thread's wait for a CPU are the normal reasons for time to pass. */
    double explained_ns = (double)(limit_ms * MS_NS) + steal_ns - suspension->steal_ns;

    if (elapsed_ns - explained_ns > (double)suspension->tolerance_ns)
        suspension->has_happened = true;
    suspension->last_check_ns = at_ns;
    suspension->steal_ns = steal_ns;
}
