/*
 * The floor for the VMM: the same ioctls, exits and futex calls, with nothing else. It shares no
 * code with vmm/. "bare start N" boots N vCPUs and ends. "bare handoff" prints ns for each wake.
 */
#include <asm/processor-flags.h>
#include <err.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/kvm.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* Guest memory. Each vCPU has a TSS with its trap stack above it. */
enum {
    PML4 = 0x1000,
    PDPT = 0x2000,
    DIRECTORY = 0x3000,
    KICK_CODE = 0x4000,
    HALT_CODE = KICK_CODE + 2,
    HANDLER = 0x4100,
    GDT = 0x5000,
    IDT = 0x6000,
    TSS = 0x8000,
    TSS_STRIDE = 512,
    MEMORY = 2 << 20
};
enum { TSS_RSP0 = 4, TSS_IO_MAP_BASE = 102, TSS_IO_MAP = 104, TSS_LIMIT = TSS_IO_MAP + 256 / 8 };
enum { USER_TABLE = 0x27, USER_LARGE_PAGE = 0xe7, USER_GATE = 0xee00, BREAKPOINT = 3 };
enum { KERNEL_CS = 0x10, USER_SS = 0x2b, USER_CS = 0x33, TASK_SELECTOR = 0x40 };
enum { EFER_LONG_MODE = 0x500 };
enum { ROUNDS = 2000, MAX_VCPUS = 1024 };

#define CALL(...) \
    ({ \
        int result_ = ioctl(__VA_ARGS__); \
        if (result_ < 0) \
            err(1, #__VA_ARGS__); \
        result_; \
    })

static struct vcpu {
    _Alignas(64) uint32_t kicked;
    int fd, id, rounds;
    struct kvm_run *run;
    pthread_t thread;
} vcpus[MAX_VCPUS];

static void fill_memory(uint8_t *memory)
{
    /* Ring 3: out 0xe0, eax; int3; jmp back. Ring 0: hlt; iretq. */
    static const uint8_t code[] = {0xe7, 0xe0, 0xcc, 0xeb, 0xfb}, handler[] = {0xf4, 0x48, 0xcf};
    static const uint64_t gdt[] = {
        0, 0, 0x00af9b000000ffff, 0x00cf93000000ffff, 0, 0x00cff3000000ffff, 0x00affb000000ffff};
    uint64_t *words = (uint64_t *)memory;

    words[PML4 / 8] = PDPT | USER_TABLE;
    words[PDPT / 8] = DIRECTORY | USER_TABLE;
    words[DIRECTORY / 8] = USER_LARGE_PAGE;
    words[IDT / 8 + 2 * BREAKPOINT] = (uint64_t)USER_GATE << 32 | KERNEL_CS << 16 | HANDLER;
    memcpy(memory + KICK_CODE, code, sizeof code);
    memcpy(memory + HANDLER, handler, sizeof handler);
    memcpy(memory + GDT, gdt, sizeof gdt);
}

static void create_vcpu(int kvm, int vm, uint8_t *memory, const struct kvm_cpuid2 *cpuid,
                        struct vcpu *vcpu)
{
    uint64_t tss = TSS + TSS_STRIDE * (uint64_t)vcpu->id;
    uint64_t stack = tss + TSS_STRIDE;
    bool halts_first = vcpu->id == 1 && vcpu->rounds > 1;
    struct kvm_regs regs = {.rip = halts_first ? HALT_CODE : KICK_CODE,
                            .rflags = X86_EFLAGS_FIXED | X86_EFLAGS_IF};
    struct kvm_sregs sregs;

    memcpy(memory + tss + TSS_RSP0, &stack, sizeof stack);
    memory[tss + TSS_IO_MAP_BASE] = TSS_IO_MAP;
    vcpu->fd = CALL(vm, KVM_CREATE_VCPU, vcpu->id);
    vcpu->run = mmap(NULL, CALL(kvm, KVM_GET_VCPU_MMAP_SIZE, 0), PROT_READ | PROT_WRITE, MAP_SHARED,
                     vcpu->fd, 0);
    CALL(vcpu->fd, KVM_SET_CPUID2, cpuid);
    CALL(vcpu->fd, KVM_GET_SREGS, &sregs);
    sregs.cs = (struct kvm_segment){.limit = UINT32_MAX,
                                    .selector = USER_CS,
                                    .type = 11,
                                    .present = 1,
                                    .dpl = 3,
                                    .s = 1,
                                    .l = 1,
                                    .g = 1};
    sregs.ss = (struct kvm_segment){.limit = UINT32_MAX,
                                    .selector = USER_SS,
                                    .type = 3,
                                    .present = 1,
                                    .dpl = 3,
                                    .db = 1,
                                    .s = 1,
                                    .g = 1};
    sregs.tr = (struct kvm_segment){
        .base = tss, .limit = TSS_LIMIT, .selector = TASK_SELECTOR, .type = 11, .present = 1};
    sregs.gdt = (struct kvm_dtable){.base = GDT, .limit = 55};
    sregs.idt = (struct kvm_dtable){.base = IDT, .limit = 63};
    sregs.cr0 = X86_CR0_PG | X86_CR0_WP | X86_CR0_NE | X86_CR0_ET | X86_CR0_MP | X86_CR0_PE;
    sregs.cr3 = PML4;
    sregs.cr4 = X86_CR4_PAE;
    sregs.efer = EFER_LONG_MODE;
    CALL(vcpu->fd, KVM_SET_SREGS, &sregs);
    CALL(vcpu->fd, KVM_SET_REGS, &regs);
}

static void *run(void *argument)
{
    struct vcpu *vcpu = argument, *other = &vcpus[!vcpu->id];

    for (int kicks = 0; kicks < vcpu->rounds;) {
        CALL(vcpu->fd, KVM_RUN, 0);
        if (vcpu->run->exit_reason == KVM_EXIT_HLT) {
            while (!__atomic_exchange_n(&vcpu->kicked, 0, __ATOMIC_SEQ_CST))
                syscall(SYS_futex, &vcpu->kicked, FUTEX_WAIT_PRIVATE, 0, NULL, NULL, 0);
        } else if (vcpu->run->exit_reason == KVM_EXIT_IO) {
            __atomic_store_n(&other->kicked, 1, __ATOMIC_SEQ_CST);
            syscall(SYS_futex, &other->kicked, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
            kicks++;
        } else {
            errx(1, "exit reason %u", vcpu->run->exit_reason);
        }
    }
    return NULL;
}

/* The first two allowed CPUs in turn, as on the benchmark's other side. */
static int cpu_of(const struct vcpu *vcpu)
{
    cpu_set_t allowed;
    int found[2] = {0};
    int count = 0;

    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int cpu = 0; cpu < CPU_SETSIZE && count < 2; cpu++)
        if (CPU_ISSET(cpu, &allowed))
            found[count++] = cpu;
    return count == 2 ? found[vcpu->id % 2] : found[0];
}

static void start_pinned(struct vcpu *vcpu)
{
    pthread_attr_t attributes;
    int cpu = cpu_of(vcpu);
    cpu_set_t one;

    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof one, &one);
    if (pthread_create(&vcpu->thread, &attributes, run, vcpu))
        errx(1, "cannot start a thread");
}

static double now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

/* Gives the nanoseconds for which the vCPUs ran. */
static double run_vm(int count, int rounds)
{
    static struct {
        struct kvm_cpuid2 list;
        struct kvm_cpuid_entry2 entries[256];
    } cpuid = {.list.nent = 256};
    int kvm = open("/dev/kvm", O_RDWR);
    uint8_t *memory =
        mmap(NULL, MEMORY, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct kvm_userspace_memory_region slot = {.memory_size = MEMORY,
                                               .userspace_addr = (uintptr_t)memory};
    int vm = CALL(kvm, KVM_CREATE_VM, 0);

    fill_memory(memory);
    CALL(kvm, KVM_GET_SUPPORTED_CPUID, &cpuid);
    CALL(vm, KVM_SET_USER_MEMORY_REGION, &slot);
    CALL(vm, KVM_SET_TSS_ADDR, 0xfffbd000UL);
    for (int id = 0; id < count; id++) {
        vcpus[id] = (struct vcpu){.id = id, .rounds = rounds};
        create_vcpu(kvm, vm, memory, &cpuid.list, &vcpus[id]);
    }

    double begin_ns = now_ns();

    for (int id = 0; id < count; id++)
        start_pinned(&vcpus[id]);
    for (int id = 0; id < count; id++)
        pthread_join(vcpus[id].thread, NULL);
    return now_ns() - begin_ns;
}

int main(int argc, char **argv)
{
    long count = argc == 3 ? strtol(argv[2], NULL, 10) : 0;

    if (argc == 2 && !strcmp(argv[1], "handoff"))
        printf("%.0f\n", run_vm(2, ROUNDS) / (2 * ROUNDS));
    else if (count >= 1 && count <= MAX_VCPUS && !strcmp(argv[1], "start"))
        run_vm((int)count, 1);
    else
        errx(2, "usage: bare start VCPUS | handoff");
    return 0;
}
