#include "harness/base/interrupt.h"

#include <errno.h>
#include <signal.h>
#include <stddef.h>
#include <sys/eventfd.h>

static volatile sig_atomic_t seen;
static int event_fd = -1;

static void handle(int signal)
{
    int saved_errno = errno;

    (void)signal;
    seen = 1;
    eventfd_write(event_fd, 1);
    errno = saved_errno;
}

void interrupt_catch(void)
{
    struct sigaction action = {.sa_handler = handle, .sa_flags = SA_RESTART};

    if (event_fd < 0)
        event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

bool interrupt_seen(void)
{
    return seen;
}

int interrupt_fd(void)
{
    return event_fd;
}
