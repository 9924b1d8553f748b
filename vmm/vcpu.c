/* Creates a vCPU, runs it, and serves or explains each of its exits. */
#include "vmm/vcpu.h"

#include "hypercalls/abi.h"
#include "vmm/uapi.h"
#include "vmm/x86.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

bool vcpu_create(struct vcpu *vcpu, struct vm *vm, uint32_t id, struct error *error)
{
    *vcpu = (struct vcpu){.vm = vm, .id = id, .stats_fd = -1};
    vcpu->fd = KVM_IOCTL(vm->fd, KVM_CREATE_VCPU, id, error);
    if (vcpu->fd < 0)
        return false;

    void *run = mmap(NULL, vm->kvm->run_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, vcpu->fd, 0);

    if (run == MAP_FAILED) {
        error_from_call(error, "mapping kvm_run", errno);
        goto fail;
    }
    vcpu->run = run;
    if (vm->kvm->has_stats) {
        vcpu->stats_fd = KVM_IOCTL(vcpu->fd, KVM_GET_STATS_FD, 0, error);
        if (vcpu->stats_fd < 0)
            goto fail;
    }
    if (x86_reset(vcpu, error))
        return true;
fail:
    vcpu_destroy(vcpu);
    return false;
}

void vcpu_destroy(struct vcpu *vcpu)
{
    if (vcpu->run)
        munmap(vcpu->run, vcpu->vm->kvm->run_bytes);
    if (vcpu->stats_fd >= 0)
        close(vcpu->stats_fd);
    close(vcpu->fd);
}

static enum vcpu_event guest_fault(struct vcpu *vcpu, uint32_t vector, struct error *error)
{
    enum { TEXT_BYTES = 200 };
    struct kvm_regs regs;

    if (KVM_IOCTL(vcpu->fd, KVM_GET_REGS, &regs, error) < 0)
        return VCPU_FAULT;

    const char *text = vm_pointer(vcpu->vm, regs.rsi, TEXT_BYTES);

    if (!text)
        text = "(its text is outside guest memory)";
    if (vector == ABI_FAULT_ASSERTION)
        error_set(error, ERROR_BROKE, "assertion failed at RIP %#llx: %.*s", regs.rdx, TEXT_BYTES,
                  text);
    else if (vector == ABI_FAULT_COMPARISON)
        error_set(error, ERROR_BROKE, "assertion failed at RIP %#llx: %.*s, but saw %lld and %lld",
                  regs.rdx, TEXT_BYTES, text, (long long)regs.rcx, (long long)regs.rdi);
    else
        error_set(error, ERROR_BROKE, "%s (vector %u, error code %#llx, CR2 %#llx) at RIP %#llx",
                  x86_exception_name(vector), vector, regs.rsi, regs.rcx, regs.rdx);
    vcpu->lacked_instruction = vector == UD_VECTOR;
    return vector < ABI_FAULT_ASSERTION ? VCPU_EXCEPTION : VCPU_FAULT;
}

/* For an exit that no guest of ours should make. The error already says which. */
static enum vcpu_event fault_at_rip(const struct vcpu *vcpu, struct error *error)
{
    struct error cause = *error;
    uint64_t rip;

    if (vcpu_read_rip(vcpu, &rip, error))
        error_set(error, ERROR_BROKE, "%s at RIP %#" PRIx64, cause.text, rip);
    else
        error_prefix(error, "%s", cause.text);
    return VCPU_FAULT;
}

/* A guest calls the VMM by writing 32 bits to a port. */
static enum vcpu_event serve_io(struct vcpu *vcpu, struct error *error)
{
    const struct kvm_run *run = vcpu->run;
    const struct vm *vm = vcpu->vm;
    uint32_t argument = 0;
    bool is_call = run->io.direction == KVM_EXIT_IO_OUT && run->io.size == sizeof argument &&
                   run->io.count == 1;

    if (is_call)
        memcpy(&argument, (const uint8_t *)run + run->io.data_offset, sizeof argument);
    switch (is_call ? run->io.port : 0) {
    case ABI_PORT_KICK:
        vcpu->exits.hypercalls++;
        if (vm->config.kvm_wake)
            vm_signal_msi(vm, argument, MSI_KICK);
        else
            latch_kick(vm->latches, vm->config.vcpus, argument);
        return VCPU_SERVED;
    case ABI_PORT_YIELD:
        vcpu->exits.hypercalls++;
        latch_yield(vm->config.vcpus, argument);
        return VCPU_SERVED;
    case ABI_PORT_SYNC:
        vcpu->sync_argument = argument;
        return VCPU_SYNC;
    case ABI_PORT_DONE:
        return VCPU_DONE;
    case ABI_PORT_FAULT:
        return guest_fault(vcpu, argument, error);
    default:
        error_set(error, ERROR_BROKE, "I/O at port %#x, which is no hypercall,", run->io.port);
        return fault_at_rip(vcpu, error);
    }
}

static enum vcpu_event serve_halt(const struct vcpu *vcpu)
{
    const struct vm *vm = vcpu->vm;
    const struct abi_vcpu *block = vm_pointer(vm, vm_vcpu_address(vcpu->id), sizeof *block);

    latch_halt(&vm->latches[vcpu->id], vm->config.halt_poll_ns, block->halt_limit_ns);
    return VCPU_SERVED;
}

static enum vcpu_event serve_exit(struct vcpu *vcpu, struct error *error)
{
    const struct kvm_run *run = vcpu->run;

    switch (run->exit_reason) {
    case KVM_EXIT_HLT:
        vcpu->exits.halts++;
        return serve_halt(vcpu);
    case KVM_EXIT_IO:
        vcpu->exits.ports++;
        return serve_io(vcpu, error);
    case KVM_EXIT_SHUTDOWN:
        error_set(error, ERROR_BROKE, "triple fault");
        break;
    case KVM_EXIT_FAIL_ENTRY:
        error_set(error, ERROR_BROKE, "entry failed with hardware reason %#llx",
                  run->fail_entry.hardware_entry_failure_reason);
        break;
    case KVM_EXIT_INTERNAL_ERROR:
        error_set(error, ERROR_BROKE, "KVM internal error %u", run->internal.suberror);
        break;
    default:
        error_set(error, ERROR_BROKE, "unexpected KVM exit reason %u", run->exit_reason);
    }
    return fault_at_rip(vcpu, error);
}

enum vcpu_event vcpu_run(struct vcpu *vcpu, struct error *error)
{
    while (!vcpu->stopping) {
        int result = ioctl(vcpu->fd, KVM_RUN, 0);

        vcpu->exits.returns++;
        if (result < 0 && errno == EINTR) {
            if (vcpu->pausing)
                latch_halt(&vcpu->vm->latches[vcpu->id], 0, 0);
            continue;
        }
        /* Every vCPU starts runnable, so EAGAIN means that KVM could not start its own thread. */
        if (result < 0) {
            vcpu->lacked_page = errno == EFAULT;
            error_from_call(error, "KVM_RUN", errno);
            return error->kind == ERROR_BROKE ? VCPU_REFUSED : VCPU_FAULT;
        }

        enum vcpu_event event = serve_exit(vcpu, error);

        if (event != VCPU_SERVED)
            return event;
    }
    return VCPU_STOPPED;
}

/*
 * The signal has ended any KVM_RUN or futex wait under way. If it came after the loop's check,
 * immediate_exit and the closed latch end the one that is about to begin.
 */
void vcpu_stop(struct vcpu *vcpu)
{
    vcpu->stopping = 1;
    vcpu->run->immediate_exit = 1;
    latch_close(&vcpu->vm->latches[vcpu->id]);
}

bool vcpu_read_halted(const struct vcpu *vcpu, bool *is_halted, struct error *error)
{
    struct kvm_mp_state state; /* a pending kick reads as runnable */

    *is_halted = latch_is_halted(&vcpu->vm->latches[vcpu->id]);
    if (!vcpu->vm->config.kvm_wake)
        return true;
    if (KVM_IOCTL(vcpu->fd, KVM_GET_MP_STATE, &state, error) < 0)
        return false;
    *is_halted = state.mp_state == KVM_MP_STATE_HALTED;
    return true;
}

bool vcpu_read_rip(const struct vcpu *vcpu, uint64_t *rip, struct error *error)
{
    struct kvm_regs regs;

    if (KVM_IOCTL(vcpu->fd, KVM_GET_REGS, &regs, error) < 0)
        return false;
    *rip = regs.rip;
    return true;
}
