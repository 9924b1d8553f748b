/* Undoes what a daemon or a job runner may have left to this process. */
#include "harness/base/process.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

/* Or the next file to be opened would get the descriptor, and with it our messages. */
static void fill_if_closed(int fd)
{
    if (fcntl(fd, F_GETFD) >= 0)
        return;
    if (open("/dev/null", O_RDWR) < 0)
        open("/", O_RDONLY);
}

void process_prepare(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        fill_if_closed(fd);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, no child would leave an exit status */
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is then a failed write like any other */
}
