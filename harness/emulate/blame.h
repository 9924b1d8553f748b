/* Whose fault a bad end is. People bisect on the exit status, so 1 must mean the kernel. */
#pragma once

#include "vmm/error.h"

/* `status` is as waitpid gives it, and `complaints` is the end of the standard error. */
struct error blame_scripts_end(int status, const char *complaints);
struct error blame_emulators_end(int status, const char *complaints, bool has_booted);

/* What the console shows to be wrong besides the kernel's code, or NULL. */
const char *blame_excuse(const char *console, bool was_suspended);

/* The same, for a kernel that did not boot under Bochs. */
const char *blame_bochs_boot(const char *console);
