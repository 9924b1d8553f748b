/* The processor state that starts a vCPU in long mode, with no firmware and no real mode. */
#pragma once

#include "vmm/vcpu.h"

#define X86_LARGE_PAGE_BYTES ((size_t)2 << 20)
#define X86_MAPPED_BYTES ((size_t)1 << 30) /* what one page directory covers */

void x86_build_page_tables(const struct vm *vm);
bool x86_reset(const struct vcpu *vcpu, struct error *error);

/* "#GP general protection" and so on. */
const char *x86_exception_name(uint32_t vector);
