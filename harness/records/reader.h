/* Reads records one at a time, from files as people keep them. */
#pragma once

#include "harness/base/json.h"
#include "vmm/error.h"

enum { MAX_RECORD_BYTES = 8 << 20, MAX_RECORD_DEPTH = 32 };

struct reader {
    /* Gets each record, once it has been checked, and may keep a reference. */
    void (*consume)(void *context, json_t *record);
    void *context;
    size_t records;
    size_t torn_line; /* of a last line that was cut short and so left out, or 0 */
};

/* The path "-" is standard input. An error names the file, the line and the cause. */
bool reader_read_path(struct reader *reader, const char *path, struct error *error);
bool reader_read(struct reader *reader, FILE *in, const char *name, struct error *error);
