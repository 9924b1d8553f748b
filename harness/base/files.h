/* Reading and writing whole files. */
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

/* Checks that a file could be written, before the work that fills it. It changes nothing. */
bool output_check(const char *path, struct error *error);

/* Closing reports any write that failed. */
FILE *output_open(const char *path, struct error *error);
bool output_close(FILE *out, const char *path, struct error *error);
bool output_save(const char *path, const char *bytes, size_t length, struct error *error);

/* "trace.json" and "-1" give "trace-1.json". The caller frees it. */
char *path_with_suffix(const char *path, const char *suffix);

bool is_same_file(const char *one, const char *other);
bool is_regular_file(const char *path);

/* Whether standard output and standard error are the same terminal, pipe or file. */
bool streams_are_one(void);
