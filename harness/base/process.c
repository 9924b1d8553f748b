/* Sets the process up, and undoes what a daemon or a job runner may have left to it. */
#include "harness/base/process.h"

#include "harness/base/memory.h"

#include <fcntl.h>
#include <jansson.h>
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

/* Jansson would call a failed allocation invalid JSON, or leave a field out. */
static void *allocate_for_json(size_t bytes)
{
    return or_exit(malloc(bytes));
}

void process_prepare(void)
{
    json_set_alloc_funcs(allocate_for_json, free);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        fill_if_closed(fd);
    signal(SIGCHLD, SIG_DFL); /* if it were ignored, no child would leave an exit status */
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is then a failed write like any other */
}
