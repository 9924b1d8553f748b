/* Allocation, formatted strings and growing arrays. */
#include "harness/base/memory.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void *or_exit(void *allocation)
{
    if (!allocation) {
        fputs("spinvisor: out of memory; see ulimit -v and memory.max\n", stderr);
        exit(EXIT_FAILURE);
    }
    return allocation;
}

void *allocate(size_t count, size_t bytes)
{
    return or_exit(calloc(count ? count : 1, bytes));
}

char *copy_text(const char *text)
{
    return or_exit(strdup(text));
}

/* Short text is formatted on the stack, which is several times faster than vasprintf. */
char *formatted(const char *format, ...)
{
    char on_stack[256], *text;
    va_list arguments;

    va_start(arguments, format);

    int length = vsnprintf(on_stack, sizeof on_stack, format, arguments);

    va_end(arguments);
    if ((size_t)length < sizeof on_stack)
        return copy_text(on_stack);
    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        text = NULL;
    va_end(arguments);
    return or_exit(text);
}

/* The capacity is always the next power of two, so it need not be stored. */
void *grown(void *items, size_t count, size_t bytes)
{
    return or_exit(count & (count - 1) ? items : reallocarray(items, count ? 2 * count : 1, bytes));
}

void sort(void *items, size_t count, size_t bytes, int (*compare)(const void *, const void *))
{
    if (count)
        qsort(items, count, bytes, compare);
}
