/* A score's outcomes as JUnit XML. */
#pragma once

#include "harness/smoke/score.h"

bool junit_save(const struct score *score, const char *path, struct error *error);
