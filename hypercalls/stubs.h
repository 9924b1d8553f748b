/* The guest's side of each hypercall. They work from ring 0 and from ring 3. */
#pragma once

#include "hypercalls/abi.h"

#include <stdbool.h>

enum { HC_KVM_KICK_CPU = 5, HC_KVM_SCHED_YIELD = 11 };

/* Asked each time, because a tick handler runs in ring 0 above a loop in ring 3. */
static inline bool hc_in_ring0(void)
{
    uint16_t selector;

    __asm__ volatile("mov %%cs, %0" : "=r"(selector));
    return (selector & 3) == 0;
}

static inline void hc_port(uint16_t port, uint32_t argument)
{
    __asm__ volatile("outl %0, %1" : : "a"(argument), "Nd"(port) : "memory");
}

/* KVM refuses hypercalls from ring 3, and patches or rejects the other vendor's instruction. */
static inline void hc_kvm(const struct abi_vcpu *vcpu, uint64_t number, uint64_t rbx, uint64_t rcx)
{
#define HC_RUN(text, gate) \
    __asm__ volatile(text : "+a"(number) : "b"(rbx), "c"(rcx), "i"(gate) : "memory")
    if (vcpu->call == ABI_CALL_VMCALL && hc_in_ring0())
        HC_RUN("vmcall", 0);
    else if (vcpu->call == ABI_CALL_VMCALL)
        HC_RUN("int %3", ABI_GATE_VMCALL);
    else if (hc_in_ring0())
        HC_RUN("vmmcall", 0);
    else
        HC_RUN("int %3", ABI_GATE_VMMCALL);
#undef HC_RUN
}

static inline void hc_halt(void)
{
    if (hc_in_ring0())
        __asm__ volatile("hlt" : : : "memory");
    else
        __asm__ volatile("int3" : : : "memory");
}

/* Halts with interrupts let in. STI holds them off until the HLT has begun, so none slips by. */
static inline void hc_halt_open(void)
{
    if (hc_in_ring0())
        __asm__ volatile("sti; hlt; cli" : : : "memory");
    else
        __asm__ volatile("int %0" : : "i"(ABI_GATE_HALT_OPEN) : "memory");
}

static inline void hc_kick(const struct abi_vcpu *vcpu, uint32_t id)
{
    if (vcpu->call == ABI_CALL_PORT)
        hc_port(ABI_PORT_KICK, id);
    else
        hc_kvm(vcpu, HC_KVM_KICK_CPU, 0, id);
}

static inline void hc_yield(const struct abi_vcpu *vcpu, uint32_t id)
{
    if (vcpu->call == ABI_CALL_PORT)
        hc_port(ABI_PORT_YIELD, id);
    else
        hc_kvm(vcpu, HC_KVM_SCHED_YIELD, id, 0);
}

static inline void hc_wrmsr(uint32_t msr, uint32_t value)
{
    __asm__ volatile("int %0" : : "i"(ABI_GATE_WRMSR), "c"(msr), "a"(value), "d"(0) : "memory");
}

static inline void hc_sync(struct abi_vcpu *vcpu)
{
    vcpu->sync_tsc = __builtin_ia32_rdtsc();
    hc_port(ABI_PORT_SYNC, 0);
}

static inline _Noreturn void hc_assertion_failed(const char *text, const void *rip)
{
    for (;;)
        __asm__ volatile("outl %0, %1"
                         :
                         : "a"(ABI_FAULT_ASSERTION), "N"(ABI_PORT_FAULT), "S"(text), "d"(rip)
                         : "memory");
}
