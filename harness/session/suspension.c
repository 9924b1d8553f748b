/*
 * A stop signal, a frozen cgroup and a debugger all make epoll_wait fail with EINTR, where poll
 * would be restarted in silence. The pause of a whole virtual machine leaves only a gap in time.
 * A stop that comes between two waits leaves its SIGCONT, which all threads block.
 */
#include "harness/session/suspension.h"

#include "harness/session/session.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

/* QEMU runs its CPUs one after the other, each for this long. */
#define QEMU_SLICE_NS (100 * MS_NS)

static uint64_t tolerance_ns(const struct host *host, const cpu_set_t *cpus)
{
    if (!host->emulator)
        return SECOND_NS;
    /* Bochs's clock stops with Bochs. Its gaps come from guests that have interrupts off. */
    if (!strcmp(host->emulator, "bochs"))
        return UINT64_MAX;
    return SECOND_NS + QEMU_SLICE_NS * (uint64_t)CPU_COUNT(cpus);
}

/* Since the last call. Blocking SIGCONT does not keep it from continuing the process. */
static bool was_continued(void)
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

    was_continued();
    return (struct suspension){.steal_fd = fd,
                               .tolerance_ns = tolerance_ns(host, cpus),
                               .looked_ns = now_ns(),
                               .steal_ns = steal_read_ns(fd)};
}

void suspension_end(struct suspension *suspension)
{
    suspension->has_happened |= was_continued();
    if (suspension->steal_fd >= 0)
        close(suspension->steal_fd);
}

static bool wait_is_cut_short(struct pollfd *fds, nfds_t count, int limit_ms)
{
    struct epoll_event event = {.events = EPOLLIN};
    int epoll_fd = epoll_create1(EPOLL_CLOEXEC);

    if (epoll_fd < 0) { /* a tiny kernel has no epoll */
        poll(fds, count, limit_ms);
        return false;
    }
    for (nfds_t i = 0; i < count; i++)
        epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fds[i].fd, &event);

    bool is_cut_short = epoll_wait(epoll_fd, &event, 1, limit_ms) < 0 && errno == EINTR;

    close(epoll_fd);
    return is_cut_short;
}

void suspension_wait(struct suspension *suspension, struct pollfd *fds, nfds_t count,
                     uint64_t limit_ms)
{
    suspension->has_happened |= wait_is_cut_short(fds, count, (int)limit_ms);
    suspension->has_happened |= was_continued();

    uint64_t at_ns = now_ns();
    double steal_ns = steal_read_ns(suspension->steal_fd);
    double explained_ns = (double)(limit_ms * MS_NS) + steal_ns - suspension->steal_ns;

    if ((double)(at_ns - suspension->looked_ns) - explained_ns > (double)suspension->tolerance_ns)
        suspension->has_happened = true;
    suspension->looked_ns = at_ns;
    suspension->steal_ns = steal_ns;
}
