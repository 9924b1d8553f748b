/* Appends records to a file, each whole or not at all. */
#pragma once

#include "harness/base/json.h"
#include "vmm/error.h"

struct writer {
    const char *path; /* NULL: records go nowhere */
    int fd;
};

/* Refuses a file that appending would spoil. */
bool writer_open(struct writer *writer, const char *path, struct error *error);

/* The record is on disk when this returns. */
bool writer_append(const struct writer *writer, const json_t *record, struct error *error);
bool writer_append_lines(const struct writer *writer, const char *lines, struct error *error);
void writer_close(struct writer *writer);
