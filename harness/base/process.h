/* What a process inherits must not change its results. */
#pragma once

/* main() calls this before it opens anything. */
void process_prepare(void);
