/* Builds the page tables, segments and registers of a vCPU's first instruction. */
#include "vmm/x86.h"

#include "hypercalls/abi.h"
#include "vmm/uapi.h"

#include <asm/kvm_para.h>
#include <asm/processor-flags.h>
#include <string.h>
#include <sys/ioctl.h>

enum { PML4_ADDRESS = 0x1000, PDPT_ADDRESS = 0x2000, DIRECTORY_ADDRESS = 0x3000 };

/* Accessed and dirty are set from the start, which spares a shadow MMU two faults a page. */
enum {
    PAGE_PRESENT = 1 << 0,
    PAGE_WRITABLE = 1 << 1,
    PAGE_USER = 1 << 2,
    PAGE_ACCESSED = 1 << 5,
    PAGE_DIRTY = 1 << 6,
    PAGE_LARGE = 1 << 7,
    PAGE_OPEN = PAGE_PRESENT | PAGE_WRITABLE | PAGE_USER | PAGE_ACCESSED,
};

enum { EFER_LME = 1 << 8, EFER_LMA = 1 << 10 };
enum { SEGMENT_DATA = 3, SEGMENT_CODE = 11, SEGMENT_BUSY_TSS = 11, TSS_SELECTOR = 0x40 };

struct tss {
    uint32_t reserved;
    uint64_t ring0_stack;
    uint8_t unused[90];
    uint16_t io_bitmap_offset;
    uint8_t io_bitmap[32]; /* zeros: ring 3 may use ports 0 to 255 */
    uint8_t io_bitmap_end;
} __attribute__((packed));

_Static_assert(offsetof(struct tss, io_bitmap) == 104, "fixed by the architecture");
_Static_assert(sizeof(struct tss) <= sizeof((struct abi_vcpu){0}.tss), "the TSS must fit");

/* 2 MiB pages, since not every host has 1 GiB ones. The tables lie in the unmapped first page. */
void x86_build_page_tables(const struct vm *vm)
{
    uint64_t *pml4 = vm_pointer(vm, PML4_ADDRESS, sizeof *pml4);
    uint64_t *pdpt = vm_pointer(vm, PDPT_ADDRESS, sizeof *pdpt);
    uint64_t *directory = vm_pointer(vm, DIRECTORY_ADDRESS, 512 * sizeof *directory);

    *pml4 = PDPT_ADDRESS | PAGE_OPEN;
    *pdpt = DIRECTORY_ADDRESS | PAGE_OPEN;
    for (uint64_t at = ABI_IMAGE_BASE; at < vm->memory_bytes; at += X86_LARGE_PAGE_BYTES)
        directory[at / X86_LARGE_PAGE_BYTES] = at | PAGE_OPEN | PAGE_DIRTY | PAGE_LARGE;
}

static void fill_block(const struct vcpu *vcpu, uint64_t address)
{
    const struct vm *vm = vcpu->vm;
    struct abi_vcpu *block = vm_pointer(vm, address, sizeof *block);
    struct tss tss = {.ring0_stack = address + ABI_TRAP_STACK_TOP,
                      .io_bitmap_offset = offsetof(struct tss, io_bitmap),
                      .io_bitmap_end = 0xff};

    block->id = vcpu->id;
    block->ring = vm->config.ring;
    block->data = vm->data_address;
    block->kicks_by_port = !vm->config.kvm_wake || vm->config.kicks_by_msi;
    if (vm->config.kvm_wake)
        block->call = vm->kvm->is_amd ? ABI_CALL_VMMCALL : ABI_CALL_VMCALL;
    memcpy(block->tss, &tss, sizeof tss);
}

/* Intel refuses entry unless every segment is valid or marked unusable, TR included. */
static bool set_long_mode(const struct vcpu *vcpu, uint64_t address, struct error *error)
{
    struct kvm_segment flat = {.limit = UINT32_MAX, .present = 1, .s = 1, .g = 1};
    struct kvm_sregs sregs;

    if (KVM_IOCTL(vcpu->fd, KVM_GET_SREGS, &sregs, error) < 0)
        return false;
    sregs.cs = sregs.ss = flat;
    sregs.cs.selector = ABI_RING0_CODE;
    sregs.cs.type = SEGMENT_CODE;
    sregs.cs.l = 1;
    sregs.ss.selector = ABI_RING0_DATA;
    sregs.ss.type = SEGMENT_DATA;
    sregs.ss.db = 1;
    sregs.ds = sregs.es = sregs.fs = sregs.gs = sregs.ldt = (struct kvm_segment){.unusable = 1};
    sregs.tr = (struct kvm_segment){.base = address + offsetof(struct abi_vcpu, tss),
                                    .limit = sizeof(struct tss) - 1,
                                    .selector = TSS_SELECTOR,
                                    .type = SEGMENT_BUSY_TSS,
                                    .present = 1};
    sregs.cr0 = X86_CR0_PE | X86_CR0_MP | X86_CR0_ET | X86_CR0_NE | X86_CR0_WP | X86_CR0_PG;
    sregs.cr3 = PML4_ADDRESS;
    sregs.cr4 = X86_CR4_PAE;
    sregs.efer = EFER_LME | EFER_LMA;
    return KVM_IOCTL(vcpu->fd, KVM_SET_SREGS, &sregs, error) >= 0;
}

/*
 * KVM may refuse either ioctl. Without steal time the record stays zero. Before Linux 5.16 the
 * guest's TSC keeps an offset, which the caller measures in any case.
 */
static void share_time(const struct vcpu *vcpu, uint64_t address)
{
    union {
        struct kvm_msrs list;
        uint8_t room[sizeof(struct kvm_msrs) + sizeof(struct kvm_msr_entry)];
    } msrs = {.list.nmsrs = 1};
    uint64_t offset = 0;
    struct kvm_device_attr tsc = {
        .group = KVM_VCPU_TSC_CTRL, .attr = KVM_VCPU_TSC_OFFSET, .addr = (uintptr_t)&offset};

    msrs.list.entries[0] =
        (struct kvm_msr_entry){.index = MSR_KVM_STEAL_TIME, .data = address | KVM_MSR_ENABLED};
    ioctl(vcpu->fd, KVM_SET_MSRS, &msrs);
    if (vcpu->id == 0) /* KVM starts each later vCPU in step with it */
        ioctl(vcpu->fd, KVM_SET_DEVICE_ATTR, &tsc);
}

bool x86_reset(const struct vcpu *vcpu, struct error *error)
{
    const struct vm *vm = vcpu->vm;
    const struct abi_header *header = vm_pointer(vm, ABI_IMAGE_BASE, sizeof *header);
    uint64_t address = vm_vcpu_address(vcpu->id);
    struct kvm_regs regs = {.rip = header->entry,
                            .rsp = address + ABI_TRAP_STACK_TOP,
                            .rdi = address,
                            .rflags = X86_EFLAGS_FIXED};
    /* With an in-kernel LAPIC, all but the first vCPU would wait for a start-up IPI. */
    struct kvm_mp_state runnable = {KVM_MP_STATE_RUNNABLE};

    fill_block(vcpu, address);
    if (KVM_IOCTL(vcpu->fd, KVM_SET_CPUID2, vm->kvm->cpuid, error) < 0)
        return false;
    if (!set_long_mode(vcpu, address, error))
        return false;
    if (KVM_IOCTL(vcpu->fd, KVM_SET_REGS, &regs, error) < 0)
        return false;
    share_time(vcpu, address);
    if (!vm->config.kvm_wake)
        return true;
    return KVM_IOCTL(vcpu->fd, KVM_SET_MP_STATE, &runnable, error) >= 0;
}

const char *x86_exception_name(uint32_t vector)
{
    static const char *const names[] = {
        [DE_VECTOR] = "#DE divide error",       [UD_VECTOR] = "#UD invalid opcode",
        [DF_VECTOR] = "#DF double fault",       [SS_VECTOR] = "#SS stack fault",
        [GP_VECTOR] = "#GP general protection", [PF_VECTOR] = "#PF page fault",
    };

    return vector < sizeof names / sizeof *names && names[vector] ? names[vector] : "exception";
}
