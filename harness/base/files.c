/* Small reads of /proc and /sys, and output files whose failures name their path. */
#include "harness/base/files.h"

#include "harness/base/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

__attribute__((format(printf, 3, 0))) static bool
read_at_path(char *text, size_t bytes, const char *format, va_list arguments)
{
    char path[PATH_MAX];

    vsnprintf(path, sizeof path, format, arguments);

    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? -1 : read(fd, text, bytes - 1);

    if (fd >= 0)
        close(fd);
    text[length > 0 ? length - (text[length - 1] == '\n') : 0] = '\0';
    return length > 0;
}

bool read_text(char *text, size_t bytes, const char *path_format, ...)
{
    va_list arguments;

    va_start(arguments, path_format);

    bool ok = read_at_path(text, bytes, path_format, arguments);

    va_end(arguments);
    return ok;
}

double leading_number(const char *text)
{
    double number = 0;

    for (; *text >= '0' && *text <= '9'; text++)
        number = number * 10 + (*text - '0');
    return number;
}

bool file_has_word(const char *word, const char *path_format, ...)
{
    char text[4096];
    char *rest = text;
    va_list arguments;

    va_start(arguments, path_format);
    read_at_path(text, sizeof text, path_format, arguments);
    va_end(arguments);
    for (const char *found; (found = strsep(&rest, " \n"));)
        if (!strcmp(found, word))
            return true;
    return false;
}

int64_t read_number(const char *path_format, ...)
{
    char text[32], *end;
    va_list arguments;

    va_start(arguments, path_format);
    read_at_path(text, sizeof text, path_format, arguments);
    va_end(arguments);

    int64_t number = strtoll(text, &end, 10);

    return end == text ? -1 : number;
}

char *read_all(int fd, size_t *bytes)
{
    off_t size = lseek(fd, 0, SEEK_END);
    size_t wanted = size > 0 ? (size_t)size : 0;
    char *text = allocate(wanted + 1, 1);

    *bytes = pread(fd, text, wanted, 0) == size ? wanted : 0;
    return text;
}

static bool cannot_open(const char *path, int cause, struct error *error)
{
    return FAIL(error, ERROR_BROKE, "cannot open %s for writing: %s", path, strerror(cause));
}

bool output_check(const char *path, struct error *error)
{
    struct stat status;

    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return cannot_open(path, EISDIR, error);
    if (access(path, W_OK) == 0)
        return true;
    if (errno != ENOENT)
        return cannot_open(path, errno, error);

    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);

    if (fd < 0)
        return cannot_open(path, errno, error);
    close(fd);
    unlink(path);
    return true;
}

FILE *output_open(const char *path, struct error *error)
{
    FILE *out = fopen(path, "we");

    if (!out)
        cannot_open(path, errno, error);
    return out;
}

bool output_close(FILE *out, const char *path, struct error *error)
{
    bool failed_before = ferror(out);

    if (fclose(out) != 0 || failed_before)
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

bool is_same_file(const char *one, const char *other)
{
    struct stat first, second;
    bool first_exists = stat(one, &first) == 0;
    bool second_exists = stat(other, &second) == 0;

    if (!first_exists || !second_exists)
        return !strcmp(one, other);
    return S_ISREG(first.st_mode) && first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

bool streams_are_one(void)
{
    struct stat out, err;

    if (fstat(STDOUT_FILENO, &out) < 0 || fstat(STDERR_FILENO, &err) < 0)
        return false;
    return out.st_dev == err.st_dev && out.st_ino == err.st_ino;
}

bool is_regular_file(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}
