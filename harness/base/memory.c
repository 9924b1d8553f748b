#include "harness/base/memory.h"

#include <stdarg.h>
#include <stdio.h>

void *must(void *allocation)
{
    if (!allocation) {
        fputs("spinvisor: out of memory\n", stderr);
        exit(EXIT_FAILURE);
    }
    return allocation;
}

void *allocate(size_t count, size_t bytes)
{
    return must(calloc(count ? count : 1, bytes));
}

char *formatted(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        text = NULL;
    va_end(arguments);
    return must(text);
}

/* The capacity is always the next power of two, so it need not be stored. */
void *grown(void *items, size_t count, size_t bytes)
{
    return must(count & (count - 1) ? items : reallocarray(items, count ? 2 * count : 1, bytes));
}

void sort(void *items, size_t count, size_t bytes, int (*compare)(const void *, const void *))
{
    if (count)
        qsort(items, count, bytes, compare);
}
