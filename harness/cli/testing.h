/* What the commands smoke and torture share. */
#pragma once

#include "harness/cli/commands.h"
#include "harness/smoke/suite.h"
#include "harness/torture/torture.h"

/* Starts a score from the flags for verdicts and output. */
bool testing_read_flags(const struct arguments *arguments, struct score *score,
                        struct error *error);

/* Runs the suite, and then the torture unless that is NULL. */
bool testing_run(const struct arguments *arguments, const struct suite *suite,
                 const struct torture *torture, struct score *score, struct error *error);
