/* Reading whole files. */
#pragma once

#include "vmm/error.h"

#include <stdint.h>
#include <stdio.h>

/* A small file of /proc or /sys, without its last newline. False if it cannot be read. */
__attribute__((format(printf, 3, 4))) bool read_text(char *text, size_t bytes,
                                                     const char *path_format, ...);

/* The number that such a file starts with, or -1. */
__attribute__((format(printf, 1, 2))) int64_t read_number(const char *path_format, ...);

/* The number that a text starts with. Unlike strtod, a signal handler may call it. */
double leading_number(const char *text);

/* Whether such a file has this word, between spaces or line ends. */
__attribute__((format(printf, 2, 3))) bool file_has_word(const char *word, const char *path_format,
                                                         ...);

/* A regular file from its start, with a zero byte after it. The caller frees it. */
char *read_all(int fd, size_t *bytes);

/* read_all by path. A file that cannot be read counts as empty. */
char *read_file(const char *path, size_t *bytes);
