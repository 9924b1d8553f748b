/* Small reads of /proc and /sys. */
#include "harness/base/files.h"

#include "harness/base/memory.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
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

char *read_file(const char *path, size_t *bytes)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    char *text = read_all(fd, bytes);

    close(fd);
    return text;
}
