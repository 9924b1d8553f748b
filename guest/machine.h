/*
 * Declares the low-level operations that a worker needs, such as halt, kick and yield. bare.c
 * implements them inside a VM. The harness implements them for host threads and for the model. The
 * `machine` argument is the implementation's own handle for the calling vCPU.
 */
#pragma once

#include "hypercalls/abi.h"

#include <stdbool.h>

/* Waits until every vCPU of every VM has called this function. */
void machine_ready(void *machine);

void machine_halt(void *machine, bool let_interrupts_in);
void machine_kick(void *machine, uint32_t id);
void machine_yield(void *machine, uint32_t id);

/*
 * Makes each later halt time out after `ns`, or never if `ns` is 0. The kvm wake path does not
 * support this.
 */
void machine_limit_halts(void *machine, uint32_t ns);

/*
 * Returns the `preempted` byte in the steal-time record of vCPU `id`. Its bits are ABI_PREEMPTED
 * and ABI_FLUSH_TLB.
 */
uint8_t *machine_preempted_byte(void *machine, uint32_t id);
uint64_t machine_steal_ns(void *machine);

/* These three operations are available only inside a VM. */
void machine_write_msr(void *machine, uint32_t msr, uint64_t value);
void machine_mask_interrupts(void *machine, bool masked);
void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets);

/*
 * Halts unless *word equals `value`. The vCPU also stays awake if an NMI handler stores the value
 * between the check and the HLT. The caller must be in ring 0.
 */
void machine_halt_unless(void *machine, const uint64_t *word, uint64_t value);

/* Reports a failed assertion. `values` is NULL, or holds the two sides of a comparison. */
_Noreturn void machine_fail(void *machine, const char *text, const void *rip,
                            const uint64_t *values);
