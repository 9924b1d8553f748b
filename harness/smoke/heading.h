/* The first lines of smoke and torture, which make a failure a complete bug report. */
#pragma once

#include "harness/host/host.h"

#include <stdio.h>

void heading_print(const struct host *host, FILE *tap);
