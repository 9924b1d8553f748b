/*
 * Describes the host at the top of smoke's and torture's output, so that the output of a failure is
 * a complete bug report.
 */
#pragma once

#include "harness/host/host.h"

#include <stdio.h>

void heading_print(const struct host *host, FILE *tap);
