/* What becomes of a failure that matches a known bug. */
#pragma once

#include "harness/smoke/check.h"

/* Leaves it a failure, or makes it a TODO or a skip. */
void excuse_known_bug(struct attempt *attempt);
