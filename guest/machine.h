/* What a worker runs on. bare.c gives these in a guest, and the harness on host threads. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Returns once every vCPU of every VM has called it. */
void machine_ready(void *machine);

void machine_halt(void *machine, bool let_ticks_in);
void machine_kick(void *machine, uint32_t id);
void machine_yield(void *machine, uint32_t id);
bool machine_is_preempted(const void *machine, uint32_t id);
uint64_t machine_steal_ns(const void *machine);

/* A period of 0 stops the timer. */
void machine_set_timer(void *machine, uint32_t period_ns, bool repeat);
void machine_mask_ticks(void *machine, bool masked);

_Noreturn void machine_fail(void *machine, const char *text, const void *rip);
