/* Decides how a failure that matches a known bug is reported. */
#pragma once

#include "harness/smoke/check.h"

/* Leaves the attempt's failure as it is, or turns it into a TODO or a skip. */
void classify_known_bug(struct attempt *attempt);
