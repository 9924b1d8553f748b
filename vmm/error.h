/* Lower layers describe a failure and return false. Only the command line prints it. */
#pragma once

#include <stdbool.h>

/* The values are the exit statuses. */
enum error_kind { ERROR_BROKE = 1, ERROR_USAGE = 2, ERROR_HOST = 77 };

struct error {
    enum error_kind kind;
    bool is_timeout; /* error_set clears it */
    char text[1024];
};

__attribute__((format(printf, 3, 4))) void error_set(struct error *error, enum error_kind kind,
                                                     const char *format, ...);

/* Puts "<context>: " before the text. */
__attribute__((format(printf, 2, 3))) void error_prefix(struct error *error, const char *format,
                                                        ...);

/* A limit on this process is ERROR_BROKE, so that CI does not skip. The rest is ERROR_HOST. */
void error_from_call(struct error *error, const char *call, int cause);

/* Every error that such a limit causes says "see ulimit". So does the record of a run that had one.
 */
bool names_a_limit(const char *text);

/* Each is false, so a caller can return it. */
#define FAIL(...) (error_set(__VA_ARGS__), false)
#define FAIL_IN(...) (error_prefix(__VA_ARGS__), false)
#define FAIL_CALL(...) (error_from_call(__VA_ARGS__), false)
