/* Allocation that cannot fail: without memory the harness has nothing useful left to do. */
#pragma once

#include <stddef.h>
#include <stdlib.h>

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

static inline void free_at(void *pointer)
{
    free(*(void **)pointer);
}

/* Frees the pointer when it goes out of scope. */
#define AUTO_FREE __attribute__((cleanup(free_at)))

__attribute__((returns_nonnull)) void *or_exit(void *allocation);
__attribute__((returns_nonnull)) void *allocate(size_t count, size_t bytes); /* zeroed */
__attribute__((returns_nonnull)) char *copy_text(const char *text);
__attribute__((returns_nonnull, format(printf, 1, 2))) char *formatted(const char *format, ...);

/* Gives `items` with room for one more than `count`. The array must only ever grow this way. */
__attribute__((returns_nonnull)) void *grown(void *items, size_t count, size_t bytes);

/* A new, uninitialised last element. */
#define APPEND(items, count) ((items) = grown(items, count, sizeof *(items)), &(items)[(count)++])

/* qsort that accepts a null, empty array. */
void sort(void *items, size_t count, size_t bytes, int (*compare)(const void *, const void *));

/* -1, 0 or 1, for numbers of any type. */
#define ORDER(one, other) (((one) > (other)) - ((one) < (other)))
