/* JUnit XML, with one suite in a file. */
#pragma once

#include "vmm/error.h"

#include <stdint.h>
#include <stdio.h>

struct junit_totals {
    size_t tests, failures, errors, skipped;
};

FILE *junit_begin(const char *command, struct junit_totals totals, const char *path,
                  struct error *error);
bool junit_end(FILE *out, const char *path, struct error *error);

/* The caller closes the element. A result is a "failure", an "error" or "skipped". */
void junit_begin_case(FILE *out, const char *class_name, const char *name, uint64_t elapsed_ns);
void junit_put_result(FILE *out, const char *element, const char *message);
void junit_put_text(FILE *out, const char *text);
void junit_put_lines(FILE *out, const char *text);

/* For a command that has no outcomes to show: one error. The detail may have several lines. */
bool junit_save_error(const char *command, const char *why, const char *detail, const char *path,
                      struct error *error);
