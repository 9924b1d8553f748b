/* Filling in an error, and naming the limit behind a failed system call. */
#include "vmm/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_set(struct error *error, enum error_kind kind, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    error->kind = kind;
    error->is_timeout = false;
}

void error_prefix(struct error *error, const char *format, ...)
{
    struct error inner = *error;
    char context[sizeof error->text];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(context, sizeof context, format, arguments);
    va_end(arguments);
    error_set(error, inner.kind, "%s: %s", context, inner.text);
}

void error_from_call(struct error *error, const char *call, int cause)
{
    const char *limit = NULL;

    if (cause == EMFILE)
        limit = "open files; see ulimit -n";
    else if (cause == ENOMEM)
        limit = "memory or threads; see ulimit -v, memory.max and pids.max";
    else if (cause == EAGAIN)
        limit = "threads or memory; see ulimit -u, ulimit -v and pids.max";
    if (limit)
        error_set(error, ERROR_BROKE, "%s failed: this process has reached its limit on %s", call,
                  limit);
    else
        error_set(error, ERROR_HOST, "%s failed: %s", call, strerror(cause));
}

bool names_a_limit(const char *text)
{
    return strstr(text, "see ulimit");
}
