/* The machine as a guest sees it. This file alone is never compiled for the host. */
#include "guest/machine.h"
#include "guest/worker.h"
#include "hypercalls/stubs.h"

/* What the processor pushes for an interrupt. */
struct frame {
    const uint8_t *rip;
    uint64_t cs;
    uint64_t rflags;
};

/* Called from entry.asm. */
void guest_main(struct abi_vcpu *vcpu);
void guest_interrupt(struct abi_vcpu *vcpu, uint32_t vector, struct frame *frame);

extern const uint8_t halt_unless_begin[] __asm__("machine_halt_unless");
extern const uint8_t halt_unless_end[] __asm__("machine_halt_unless_end");

enum { OPCODE_HLT = 0xf4, RFLAGS_IF = 1 << 9 };

/* Each VM has its own copy of the image, and so of this. */
static struct worker *workers;

void guest_main(struct abi_vcpu *vcpu)
{
    struct job_header *header = (void *)vcpu->data;

    workers = arena_at(header, &header->job).workers;
    worker_main(header, vcpu->id, vcpu);
}

/* Both of a vCPU's stacks lie in its aligned block. */
struct cpu *cpu_current(void)
{
    uintptr_t stack = (uintptr_t)__builtin_frame_address(0);
    const struct abi_vcpu *vcpu = (void *)(stack - stack % ABI_VCPU_BYTES);

    return &workers[vcpu->id].cpu;
}

/* Makes up for two faults in QEMU 7.2's emulation of AMD-V. False for an interrupt to drop. */
static bool correct_qemu(const struct worker *worker, struct frame *frame)
{
    /* It can deliver an interrupt a second time, when interrupts are masked. */
    if (!(frame->rflags & RFLAGS_IF))
        return false;
    /*
     * It can let one in between STI and HLT. That should have ended the halt, and nothing else may:
     * it was the idle timer, or its handler halts too and uses up the kick.
     */
    if (*frame->rip == OPCODE_HLT && !worker->relies_on_sti)
        frame->rip++;
    return true;
}

void guest_interrupt(struct abi_vcpu *vcpu, uint32_t vector, struct frame *frame)
{
    struct job_header *header = (void *)vcpu->data;
    struct worker *worker = &workers[vcpu->id];

    if (frame->rip > halt_unless_begin && frame->rip < halt_unless_end)
        frame->rip = halt_unless_begin;
    if (vector == ABI_VECTOR_NMI) {
        worker_interrupt(worker, INTERRUPT_NMI);
        return;
    }
    if (header->job.is_under_qemu && !correct_qemu(worker, frame))
        return;
    if (!(frame->rflags & RFLAGS_IF))
        cpu_fail(&worker->cpu, "an interrupt came while interrupts were masked");
    if (vector == ABI_VECTOR_HOST)
        worker_interrupt(worker, INTERRUPT_HOST);
    else
        worker_interrupt(worker, vector == ABI_VECTOR_IPI ? INTERRUPT_IPI : INTERRUPT_TIMER);
}

void machine_ready(void *machine)
{
    struct abi_vcpu *vcpu = machine;

    /* The host compares its clock with vCPU 0's at each SYNC but the last. */
    for (int i = 0; vcpu->id == 0 && i < ABI_CLOCK_SYNCS; i++)
        hc_sync(vcpu);
    hc_sync(vcpu);
}

/*
 * After VMRUN, Bochs ignores a pending virtual interrupt until the guest next turns interrupts on.
 * So one that was pending before a HLT is not taken after it.
 */
static void correct_bochs_amd(void)
{
    __asm__ volatile("pushf; cli; sti; nop; popf" : : : "memory");
}

void machine_halt(void *machine, bool let_interrupts_in)
{
    const struct job_header *header = (void *)((struct abi_vcpu *)machine)->data;

    if (!let_interrupts_in) {
        hc_halt();
        return;
    }
    hc_halt_open();
    if (header->job.is_under_bochs_amd)
        correct_bochs_amd();
}

void machine_kick(void *machine, uint32_t id)
{
    hc_kick(machine, id);
}

void machine_yield(void *machine, uint32_t id)
{
    hc_yield(machine, id);
}

void machine_limit_halts(void *machine, uint32_t ns)
{
    ((struct abi_vcpu *)machine)->halt_limit_ns = ns;
}

uint8_t *machine_preempted_byte(void *machine, uint32_t id)
{
    return &hc_steal_record(machine, id)->preempted;
}

uint64_t machine_steal_ns(void *machine)
{
    return shared_load(&((struct abi_vcpu *)machine)->steal.steal_ns);
}

void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets)
{
    uint64_t low = (uint64_t)targets;
    uint64_t high = (uint64_t)(targets >> 64);

    hc_kvm(machine, (struct hypercall){HC_KVM_SEND_IPI, {low, high, first_id, ABI_VECTOR_IPI}});
}

void machine_write_msr(void *machine, uint32_t msr, uint64_t value)
{
    (void)machine;
    hc_wrmsr(msr, value);
}

void machine_mask_interrupts(void *machine, bool masked)
{
    (void)machine;
    if (masked)
        __asm__ volatile("cli" : : : "memory");
    else
        __asm__ volatile("sti" : : : "memory");
}

void machine_fail(void *machine, const char *text, const void *rip, const uint64_t *values)
{
    (void)machine;
    hc_assertion_failed(text, rip, values);
}
