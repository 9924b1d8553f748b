/* The program's version. */
#pragma once

/* "1.1.0", or "1.1.0+g1234abc" if it was built from git. The Makefile writes the definition. */
extern const char spinvisor_version[];
