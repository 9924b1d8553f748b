/*
 * Implements machine.h inside a VM, and has the C entry points for entry.asm. This is the only C
 * file in guest/ that is never compiled for the host.
 */
#include "guest/machine.h"
#include "guest/worker.h"
#include "hypercalls/stubs.h"

/* The processor pushes this frame when it delivers an interrupt. */
struct frame {
    const uint8_t *rip;
    uint64_t cs;
    uint64_t rflags;
};

/* entry.asm calls these two functions. */
void guest_main(struct abi_vcpu *vcpu);
void guest_interrupt(struct abi_vcpu *vcpu, uint32_t vector, struct frame *frame);

extern const uint8_t halt_unless_begin[] __asm__("machine_halt_unless");
extern const uint8_t halt_unless_end[] __asm__("machine_halt_unless_end");

enum { OPCODE_HLT = 0xf4, RFLAGS_IF = 1 << 9 };

/* A global is safe here, because each VM has its own copy of the guest image. */
static struct worker *workers;

void guest_main(struct abi_vcpu *vcpu)
{
    struct job_header *header = (void *)vcpu->data;

    workers = arena_at(header, &header->job).workers;
    worker_main(header, vcpu->id, vcpu);
}

/*
 * A vCPU's main stack and trap stack both lie in one aligned block, which starts with its struct
 * abi_vcpu. So rounding a stack address down finds the current vCPU.
 */
struct cpu *cpu_current(void)
{
    uintptr_t stack = (uintptr_t)__builtin_frame_address(0);
    const struct abi_vcpu *vcpu = (void *)(stack - stack % ABI_VCPU_BYTES);

    return &workers[vcpu->id].cpu;
}

/*
 * Works around two bugs in QEMU 7.2's emulation of AMD-V. Returns false if the interrupt must be
 * dropped.
 */
static bool work_around_qemu(const struct worker *worker, struct frame *frame)
{
    /* QEMU can deliver an interrupt a second time, while interrupts are masked. */
    if (!(frame->rflags & RFLAGS_IF))
        return false;
    /*
     * QEMU can also deliver an interrupt between STI and HLT. That interrupt should have ended the
     * halt, so skip the HLT. Otherwise the vCPU might never wake: the interrupt may have been the
     * idle timer, or its handler may halt too and consume the kick.
     */
    if (*frame->rip == OPCODE_HLT && !worker->relies_on_sti)
        frame->rip++;
    return true;
}

void guest_interrupt(struct abi_vcpu *vcpu, uint32_t vector, struct frame *frame)
{
    struct job_header *header = (void *)vcpu->data;
    struct worker *worker = &workers[vcpu->id];

    /*
     * Restart machine_halt_unless if it has not halted yet, because the handler may change its
     * word.
     */
    if (frame->rip > halt_unless_begin && frame->rip < halt_unless_end)
        frame->rip = halt_unless_begin;
    if (vector == ABI_VECTOR_NMI) {
        worker_interrupt(worker, INTERRUPT_NMI);
        return;
    }
    if (header->job.is_under_qemu && !work_around_qemu(worker, frame))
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

    /*
     * A SYNC is an exit to the VMM. vCPU 0 makes some extra ones first, at which the host compares
     * its own clock with the guest's.
     */
    for (int i = 0; vcpu->id == 0 && i < ABI_CLOCK_SYNCS; i++)
        hc_sync(vcpu);
    hc_sync(vcpu);
}

/*
 * Works around a bug in Bochs's emulation of AMD-V. After VMRUN, Bochs ignores a pending virtual
 * interrupt until the guest next enables interrupts. So an interrupt that was pending before a HLT
 * would not be taken after the HLT.
 */
static void work_around_bochs_amd(void)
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
        work_around_bochs_amd();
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
