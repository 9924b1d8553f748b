/* The files that commands write. None of them replaces a file of records. */
#pragma once

#include "vmm/error.h"

#include <stdio.h>

/* Whether the path is "-". It may be NULL. */
bool is_stdout(const char *path);

/* Keeps standard output for the path "-". What would be printed there goes to standard error. */
void output_reserve_stdout(void);

/* A descriptor for writing, with these flags of open, or -1. It waits for a FIFO's reader. */
int output_open_fd(const char *path, int flags, struct error *error);

/* All of it. A signal ends a wait for room in a pipe. */
bool output_write(int fd, const char *path, const char *bytes, size_t length, struct error *error);

/* Checks that a file could be written, before the work that fills it. It changes nothing. */
bool output_check(const char *path, struct error *error);

/* Closing reports any write that failed. */
FILE *output_open(const char *path, struct error *error);
bool output_close(FILE *out, const char *path, struct error *error);
bool output_save(const char *path, const char *bytes, size_t length, struct error *error);

/* "trace.json" and "-1" give "trace-1.json". The caller frees it. */
char *path_with_suffix(const char *path, const char *suffix);

/* The same, but if that file exists, "-2" or a higher number follows the suffix. */
char *new_path_with_suffix(const char *path, const char *suffix);

/* They need not exist yet. */
bool is_same_file(const char *one, const char *other);

/*
 * Whether standard output is redirected to this file with >. What is printed would then overwrite
 * what is written by the path. The path may be NULL.
 */
bool collides_with_stdout(const char *path);

/* Whether it is standard output, or exists and is no regular file. */
bool is_stream(const char *path);

/* Whether it is a regular file, and not empty. The path may be NULL. */
bool has_contents(const char *path);

/* Whether standard output and standard error are the same terminal, pipe or file. */
bool streams_are_one(void);
