/* Saves the outcomes of smoke or torture as JUnit XML. */
#pragma once

#include "harness/smoke/score.h"

bool junit_save(const struct score *score, const char *path, struct error *error);
