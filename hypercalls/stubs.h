/* The guest's side of each hypercall. They work from ring 0 and from ring 3. */
#pragma once

#include "hypercalls/abi.h"

#include <stdbool.h>

enum { HC_KVM_KICK_CPU = 5, HC_KVM_SEND_IPI = 10, HC_KVM_SCHED_YIELD = 11 };

struct hypercall {
    int64_t number;
    uint64_t arguments[4];
};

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

/*
 * Gives KVM's result. KVM patches or rejects the other vendor's instruction, and refuses a call
 * from ring 3, which therefore needs the gate.
 */
static inline int64_t hc_kvm_from(const struct abi_vcpu *vcpu, struct hypercall call, bool by_gate)
{
    int64_t result = call.number;

#define HC_RUN(text, gate) \
    __asm__ volatile(text \
                     : "+a"(result) \
                     : "i"(gate), "b"(call.arguments[0]), "c"(call.arguments[1]), \
                       "d"(call.arguments[2]), "S"(call.arguments[3]) \
                     : "memory")
    if (vcpu->call == ABI_CALL_VMCALL && by_gate)
        HC_RUN("int %1", ABI_GATE_VMCALL);
    else if (vcpu->call == ABI_CALL_VMCALL)
        HC_RUN("vmcall", 0);
    else if (by_gate)
        HC_RUN("int %1", ABI_GATE_VMMCALL);
    else
        HC_RUN("vmmcall", 0);
#undef HC_RUN
    return result;
}

static inline int64_t hc_kvm(const struct abi_vcpu *vcpu, struct hypercall call)
{
    return hc_kvm_from(vcpu, call, !hc_in_ring0());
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
    if (vcpu->kicks_by_port)
        hc_port(ABI_PORT_KICK, id);
    else
        hc_kvm(vcpu, (struct hypercall){HC_KVM_KICK_CPU, {0, id}});
}

static inline void hc_yield(const struct abi_vcpu *vcpu, uint32_t id)
{
    if (vcpu->call == ABI_CALL_PORT)
        hc_port(ABI_PORT_YIELD, id);
    else
        hc_kvm(vcpu, (struct hypercall){HC_KVM_SCHED_YIELD, {id}});
}

static inline void hc_wrmsr(uint32_t msr, uint64_t value)
{
    uint32_t low = (uint32_t)value;
    uint32_t high = (uint32_t)(value >> 32);

    if (hc_in_ring0())
        __asm__ volatile("wrmsr" : : "c"(msr), "a"(low), "d"(high) : "memory");
    else
        __asm__ volatile("int %0"
                         :
                         : "i"(ABI_GATE_WRMSR), "c"(msr), "a"(low), "d"(high)
                         : "memory");
}

/* Any vCPU's steal-time record. Their blocks lie in a row. */
static inline struct abi_steal *hc_steal_record(const struct abi_vcpu *self, uint32_t id)
{
    uintptr_t first = (uintptr_t)self - (uintptr_t)self->id * ABI_VCPU_BYTES;

    return &((struct abi_vcpu *)(first + (uintptr_t)id * ABI_VCPU_BYTES))->steal;
}

static inline void hc_sync(struct abi_vcpu *vcpu)
{
    vcpu->sync_tsc = __builtin_ia32_rdtsc();
    hc_port(ABI_PORT_SYNC, 0);
}

/* `values` is NULL, or the two sides of a comparison. */
static inline _Noreturn void hc_assertion_failed(const char *text, const void *rip,
                                                 const uint64_t *values)
{
    uint32_t kind = values ? ABI_FAULT_COMPARISON : ABI_FAULT_ASSERTION;
    uint64_t left = values ? values[0] : 0;
    uint64_t right = values ? values[1] : 0;

    for (;;)
        __asm__ volatile("outl %0, %1"
                         :
                         : "a"(kind), "N"(ABI_PORT_FAULT), "S"(text), "d"(rip), "c"(left),
                           "D"(right)
                         : "memory");
}
