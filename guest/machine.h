/* What a worker runs on. bare.c gives these in a guest, and the harness on host threads. */
#pragma once

#include "hypercalls/abi.h"

#include <stdbool.h>

/* Returns once every vCPU of every VM has called it. */
void machine_ready(void *machine);

void machine_halt(void *machine, bool let_interrupts_in);
void machine_kick(void *machine, uint32_t id);
void machine_yield(void *machine, uint32_t id);

/* Has each halt from now on end by itself after this long, or with 0 not. Not on the kvm path. */
void machine_limit_halts(void *machine, uint32_t ns);

/* The byte in that vCPU's steal-time record, made of ABI_PREEMPTED and ABI_FLUSH_TLB. */
uint8_t *machine_preempted_byte(void *machine, uint32_t id);
uint64_t machine_steal_ns(void *machine);

/* Only a guest has these. */
void machine_write_msr(void *machine, uint32_t msr, uint64_t value);
void machine_mask_interrupts(void *machine, bool masked);
void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets);

/* In ring 0: halts unless the word has this value, even if an NMI's handler stores it just then. */
void machine_halt_unless(void *machine, const uint64_t *word, uint64_t value);

/* `values` is NULL, or the two sides of a comparison. */
_Noreturn void machine_fail(void *machine, const char *text, const void *rip,
                            const uint64_t *values);
