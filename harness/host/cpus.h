/* Which host CPUs a run uses. */
#pragma once

#include "vmm/error.h"

#include <sched.h>
#include <stdint.h>

/* This thread's affinity. */
cpu_set_t cpus_allowed(void);

/* Moves this thread to these CPUs, and gives its affinity from before. */
cpu_set_t cpus_move_to(cpu_set_t cpus);
cpu_set_t cpus_just(size_t cpu);

/* Those under isolcpus, onto which the scheduler moves nothing by itself. */
cpu_set_t cpus_isolated(void);

/* What a run may ask for: the allowed CPUs, and the isolated ones that no cpuset forbids. */
cpu_set_t cpus_usable(void);

/* Fails, and names them, if a cpuset or hot-plug has taken some of these CPUs away. */
bool cpus_are_still_there(const cpu_set_t *cpus, struct error *error);

/*
 * Lists the set with one thread of each core before any sibling, and one socket's cores before the
 * next one's. Gives the number of cores.
 */
uint32_t cpus_in_order(const cpu_set_t *cpus, uint16_t order[CPU_SETSIZE]);

/* Up to `count` of them, in that order. */
cpu_set_t cpus_first(cpu_set_t cpus, uint64_t count);

/* "0-3,8". The caller frees the text. */
bool cpus_parse(const char *text, cpu_set_t *cpus, struct error *error);
char *cpus_text(const cpu_set_t *cpus);

bool cpus_mix_core_types(const cpu_set_t *cpus);

/* The numbers of their sockets and of their NUMA nodes, as sets of the same type. */
cpu_set_t cpus_sockets(const cpu_set_t *cpus);
cpu_set_t cpus_nodes(const cpu_set_t *cpus);

cpu_set_t cpus_on_node(size_t node);
