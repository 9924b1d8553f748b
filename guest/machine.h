/* What a worker runs on. bare.c gives these in a guest, and the harness on host threads. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Returns once every vCPU of every VM has called it. */
void machine_ready(void *machine);

void machine_halt(void *machine, bool let_interrupts_in);
void machine_kick(void *machine, uint32_t id);
void machine_yield(void *machine, uint32_t id);
bool machine_is_preempted(const void *machine, uint32_t id);

/* Only a guest has these. */
void machine_write_msr(void *machine, uint32_t msr, uint64_t value);
void machine_mask_interrupts(void *machine, bool masked);

/* `values` is NULL, or the two sides of a comparison. */
_Noreturn void machine_fail(void *machine, const char *text, const void *rip,
                            const uint64_t *values);
