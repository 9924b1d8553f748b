/* A score's outcomes as JUnit XML. */
#pragma once

#include "harness/smoke/score.h"

bool junit_save(const struct score *score, const char *path, struct error *error);

/* For a command that has no outcomes to show: one error. The detail may have several lines. */
bool junit_save_error(const char *command, const char *why, const char *detail, const char *path,
                      struct error *error);
