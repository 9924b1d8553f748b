/* Which host CPUs a run uses. */
#pragma once

#include "vmm/error.h"

#include <sched.h>
#include <stdint.h>

/* Those that this process may use. */
cpu_set_t cpus_allowed(void);

/* Lists the set with one thread of each core before any sibling. Gives the number of cores. */
uint32_t cpus_in_order(const cpu_set_t *cpus, uint16_t order[CPU_SETSIZE]);

/* The first `count` allowed CPUs in that order. */
cpu_set_t cpus_first(uint32_t count);

/* "0-3,8". The caller frees the text. */
bool cpus_parse(const char *text, cpu_set_t *cpus, struct error *error);
char *cpus_text(const cpu_set_t *cpus);

bool cpus_mix_core_types(const cpu_set_t *cpus);
