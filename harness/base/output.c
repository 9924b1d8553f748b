/* Opens output files, and names the path in each failure. */
#include "harness/base/output.h"

#include "harness/base/compression.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <poll.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int reserved_stdout = STDOUT_FILENO;

bool is_stdout(const char *path)
{
    return path && !strcmp(path, "-");
}

void output_reserve_stdout(void)
{
    reserved_stdout = fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    dup2(STDERR_FILENO, STDOUT_FILENO);
}

bool is_stream(const char *path)
{
    struct stat status;

    return is_stdout(path) || (stat(path, &status) == 0 && !S_ISREG(status.st_mode));
}

bool has_contents(const char *path)
{
    struct stat status;

    return path && !is_stream(path) && stat(path, &status) == 0 && status.st_size > 0;
}

/* As JSON in UTF-8 or UTF-16, or as CSV. A page or a plot can quote anything, but begins with <. */
static bool has_records(char *start, size_t length)
{
    size_t kept = 0;

    for (size_t i = 0; i < length; i++)
        if (start[i] > ' ')
            start[kept++] = start[i];
    start[kept] = '\0';
    if (*start == '<')
        return false;
    return strstr(start, "\"schema\":") || !strncmp(start, "schema,", strlen("schema,"));
}

static bool may_replace(const char *path, struct error *error)
{
    enum { START_BYTES = 1 << 20 };
    FILE *in = is_stream(path) ? NULL : fopen(path, "re");

    if (!in)
        return true;

    AUTO_FREE char *start = allocate(START_BYTES + 1, 1);
    size_t length = fread(start, 1, START_BYTES, in);
    const char *compressor = compressor_of(start, length);

    fclose(in);
    if (compressor)
        return FAIL(error, ERROR_USAGE,
                    "%s is compressed with %s, and may hold records; name another file", path,
                    compressor);
    if (has_records(start, length))
        return FAIL(error, ERROR_USAGE, "this would overwrite the records in %s; name another file",
                    path);
    return true;
}

static bool cannot_open(const char *path, int cause, struct error *error)
{
    return FAIL(error, ERROR_BROKE, "cannot open %s for writing: %s", path, strerror(cause));
}

bool output_check(const char *path, struct error *error)
{
    struct stat status;

    if (is_stdout(path))
        return true;
    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return cannot_open(path, EISDIR, error);
    if (access(path, W_OK) == 0)
        return may_replace(path, error);
    if (errno != ENOENT)
        return cannot_open(path, errno, error);

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);

    if (fd < 0)
        return cannot_open(path, errno, error);
    close(fd);
    unlink(path);
    return true;
}

static bool is_fifo(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISFIFO(status.st_mode);
}

int output_open_fd(const char *path, int flags, struct error *error)
{
    for (unsigned naps = 0;; naps++) {
        int fd = is_stdout(path)
                     ? fcntl(reserved_stdout, F_DUPFD_CLOEXEC, 0)
                     : open(path, O_WRONLY | O_CREAT | O_CLOEXEC | O_NONBLOCK | flags, 0666);
        int cause = errno;

        if (fd >= 0 && !is_stdout(path))
            fcntl(fd, F_SETFL, flags); /* without O_NONBLOCK */
        if (fd >= 0)
            return fd;
        if (cause != ENXIO || !is_fifo(path)) {
            cannot_open(path, cause, error);
            return -1;
        }
        if (!interrupt_nap(naps, "a reader of", path, error))
            return -1;
    }
}

/* A pipe that has room takes PIPE_BUF bytes without blocking, so no signal is held up. */
bool output_write(int fd, const char *path, const char *bytes, size_t length, struct error *error)
{
    enum { BRIEF_WAIT_MS = 100 };
    size_t most = lseek(fd, 0, SEEK_CUR) < 0 ? PIPE_BUF : length;
    struct pollfd room = {.fd = fd, .events = POLLOUT};

    while (length) {
        for (unsigned naps = 0; poll(&room, 1, naps ? 0 : BRIEF_WAIT_MS) == 0; naps++) {
            if (!interrupt_nap(naps, "the reader of", path, error)) {
                errno = EINTR;
                return false;
            }
        }

        ssize_t written = write(fd, bytes, length < most ? length : most);

        if (written < 0)
            return FAIL(error, ERROR_BROKE, "cannot write %s: %s", path, strerror(errno));
        bytes += written;
        length -= (size_t)written;
    }
    return true;
}

/* What lies under a stream of output_open. */
struct sink {
    int fd;
    char *path;
    int cause; /* of the first write that failed, or 0 */
};

static ssize_t write_sink(void *cookie, const char *bytes, size_t length)
{
    struct sink *sink = cookie;
    struct error ignored;

    if (!sink->cause && !output_write(sink->fd, sink->path, bytes, length, &ignored))
        sink->cause = errno;
    return sink->cause ? 0 : (ssize_t)length;
}

static int close_sink(void *cookie)
{
    struct sink *sink = cookie;
    int cause = close(sink->fd) < 0 ? errno : sink->cause;

    free(sink->path);
    free(sink);
    errno = cause;
    return cause ? -1 : 0;
}

FILE *output_open(const char *path, struct error *error)
{
    int fd = may_replace(path, error) ? output_open_fd(path, O_TRUNC, error) : -1;

    if (fd < 0)
        return NULL;

    struct sink *sink = allocate(1, sizeof *sink);

    *sink = (struct sink){.fd = fd, .path = copy_text(path)};
    return or_exit(
        fopencookie(sink, "w", (cookie_io_functions_t){.write = write_sink, .close = close_sink}));
}

bool output_close(FILE *out, const char *path, struct error *error)
{
    if (fclose(out) != 0)
        return FAIL(error, ERROR_BROKE, "cannot write %s: %s", path, strerror(errno));
    return true;
}

bool output_save(const char *path, const char *bytes, size_t length, struct error *error)
{
    FILE *out = output_open(path, error);

    if (!out)
        return false;
    fwrite(bytes, 1, length, out);
    return output_close(out, path, error);
}

char *path_with_suffix(const char *path, const char *suffix)
{
    const char *dot = strrchr(path, '.');
    const char *extension = dot && !strchr(dot, '/') ? dot : path + strlen(path);

    return formatted("%.*s%s%s", (int)(extension - path), path, suffix, extension);
}

char *new_path_with_suffix(const char *path, const char *suffix)
{
    char *new_path = path_with_suffix(path, suffix);

    for (size_t number = 2; access(new_path, F_OK) == 0; number++) {
        free(new_path);
        new_path = path_with_suffix(path, short_text("%s-%zu", suffix, number).text);
    }
    return new_path;
}

static bool is_same_inode(const struct stat *one, const struct stat *other)
{
    return one->st_dev == other->st_dev && one->st_ino == other->st_ino;
}

/* With its folder's links and dots resolved, if that folder exists. */
static char *absolute_path(const char *path)
{
    AUTO_FREE char *for_folder = copy_text(path);
    AUTO_FREE char *for_name = copy_text(path);
    AUTO_FREE char *folder = realpath(dirname(for_folder), NULL);

    return folder ? formatted("%s/%s", folder, basename(for_name)) : copy_text(path);
}

bool is_same_file(const char *one, const char *other)
{
    struct stat first, second;

    if (is_stdout(one) || is_stdout(other))
        return false;
    if (stat(one, &first) == 0 && stat(other, &second) == 0)
        return S_ISREG(first.st_mode) && is_same_inode(&first, &second);

    AUTO_FREE char *first_path = absolute_path(one);
    AUTO_FREE char *second_path = absolute_path(other);

    return !strcmp(first_path, second_path);
}

bool collides_with_stdout(const char *path)
{
    struct stat out, file;

    if (!path || stat(path, &file) < 0 || fstat(STDOUT_FILENO, &out) < 0)
        return false;
    if (!S_ISREG(out.st_mode) || !is_same_inode(&out, &file))
        return false;
    if (fcntl(STDOUT_FILENO, F_GETFL) & O_APPEND)
        return false;
    return lseek(STDOUT_FILENO, 0, SEEK_CUR) == out.st_size;
}

bool streams_are_one(void)
{
    struct stat out, err;

    if (fstat(STDOUT_FILENO, &out) < 0 || fstat(STDERR_FILENO, &err) < 0)
        return false;
    return is_same_inode(&out, &err);
}
