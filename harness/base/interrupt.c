/* Interruption through signalfd, which needs no handler and no global flag. */
#include "harness/base/interrupt.h"

#include "harness/base/escape.h"

#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>

int interrupt_catch(void)
{
    struct sigaction hangup;
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaction(SIGHUP, NULL, &hangup);
    if (hangup.sa_handler != SIG_IGN) /* as it is under nohup */
        sigaddset(&signals, SIGHUP);

    int fd = signalfd(-1, &signals, SFD_CLOEXEC);

    if (fd >= 0)
        sigprocmask(SIG_BLOCK, &signals, NULL);
    return fd;
}

bool interrupt_seen(int interrupt_fd)
{
    struct pollfd pending = {.fd = interrupt_fd, .events = POLLIN};

    return poll(&pending, 1, 0) > 0;
}

/* Until interrupt_catch, they end the process by themselves. */
static bool is_pending(void)
{
    sigset_t pending;

    sigpending(&pending);
    return sigismember(&pending, SIGINT) || sigismember(&pending, SIGTERM) ||
           sigismember(&pending, SIGHUP);
}

/* The quiet naps let a run that was interrupted save its record while others write theirs. */
bool interrupt_nap(unsigned naps, const char *what, const char *path, struct error *error)
{
    enum { NAP_MS = 10, QUIET_NAPS = 100 };

    if (naps == QUIET_NAPS) {
        fprintf(stderr, "spinvisor: waiting for %s ", what);
        put_plain(stderr, path);
        fputc('\n', stderr);
    }
    if (naps >= QUIET_NAPS && is_pending())
        return FAIL(error, ERROR_BROKE, "interrupted while waiting for %s %s", what, path);
    poll(NULL, 0, NAP_MS);
    return true;
}
