/*
 * The floor for the VMM: the same ioctls, exits and futex calls, with nothing else. It shares no
 * code with vmm/. "bare start N" boots N vCPUs and ends. "bare handoff" prints ns for each wake.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <linux/kvm.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    CODE = 0x4000,
    HANDLER = 0x4100,
    GDT = 0x5000,
    IDT = 0x6000,
    TSS = 0x8000,
    MEMORY = 2 << 20
};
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

    words[0x1000 / 8] = 0x2000 | 0x27;
    words[0x2000 / 8] = 0x3000 | 0x27;
    words[0x3000 / 8] = 0xe7;
    words[IDT / 8 + 2 * 3] = UINT64_C(0xee00) << 32 | 0x10 << 16 | HANDLER;
    memcpy(memory + CODE, code, sizeof code);
    memcpy(memory + HANDLER, handler, sizeof handler);
    memcpy(memory + GDT, gdt, sizeof gdt);
}

static void create_vcpu(int kvm, int vm, uint8_t *memory, const struct kvm_cpuid2 *cpuid,
                        struct vcpu *vcpu)
{
    uint64_t tss = TSS + 512 * (uint64_t)vcpu->id, stack = tss + 512;
    struct kvm_regs regs = {.rip = CODE + (vcpu->id == 1 && vcpu->rounds > 1 ? 2 : 0),
                            .rflags = 0x202};
    struct kvm_sregs sregs;

    memcpy(memory + tss + 4, &stack, sizeof stack);
    memory[tss + 102] = 104;
    vcpu->fd = CALL(vm, KVM_CREATE_VCPU, vcpu->id);
    vcpu->run = mmap(NULL, CALL(kvm, KVM_GET_VCPU_MMAP_SIZE, 0), PROT_READ | PROT_WRITE, MAP_SHARED,
                     vcpu->fd, 0);
    CALL(vcpu->fd, KVM_SET_CPUID2, cpuid);
    CALL(vcpu->fd, KVM_GET_SREGS, &sregs);
    sregs.cs = (struct kvm_segment){.limit = UINT32_MAX,
                                    .selector = 0x33,
                                    .type = 11,
                                    .present = 1,
                                    .dpl = 3,
                                    .s = 1,
                                    .l = 1,
                                    .g = 1};
    sregs.ss = (struct kvm_segment){.limit = UINT32_MAX,
                                    .selector = 0x2b,
                                    .type = 3,
                                    .present = 1,
                                    .dpl = 3,
                                    .db = 1,
                                    .s = 1,
                                    .g = 1};
    sregs.tr =
        (struct kvm_segment){.base = tss, .limit = 136, .selector = 0x40, .type = 11, .present = 1};
    sregs.gdt = (struct kvm_dtable){.base = GDT, .limit = 55};
    sregs.idt = (struct kvm_dtable){.base = IDT, .limit = 63};
    sregs.cr0 = 0x80010033;
    sregs.cr3 = 0x1000;
    sregs.cr4 = 0x20;
    sregs.efer = 0x500;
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

/* On the first two allowed CPUs in turn, as the benchmark's other side is. */
static void start_pinned(struct vcpu *vcpu)
{
    pthread_attr_t attributes;
    cpu_set_t allowed, one;
    int cpu = -1;

    sched_getaffinity(0, sizeof allowed, &allowed);
    for (int skip = vcpu->id % 2 % CPU_COUNT(&allowed); skip >= 0; skip -= CPU_ISSET(cpu, &allowed))
        cpu++;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof one, &one);
    if (pthread_create(&vcpu->thread, &attributes, run, vcpu))
        errx(1, "cannot start a thread");
}

int main(int argc, char **argv)
{
    static struct {
        struct kvm_cpuid2 list;
        struct kvm_cpuid_entry2 entries[256];
    } cpuid = {.list.nent = 256};
    int count = argc > 2 ? (int)strtol(argv[2], NULL, 10) : 2, kvm = open("/dev/kvm", O_RDWR);
    uint8_t *memory =
        mmap(NULL, MEMORY, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct kvm_userspace_memory_region slot = {.memory_size = MEMORY,
                                               .userspace_addr = (uintptr_t)memory};
    int vm = CALL(kvm, KVM_CREATE_VM, 0);
    struct timespec begin, end;

    fill_memory(memory);
    CALL(kvm, KVM_GET_SUPPORTED_CPUID, &cpuid);
    CALL(vm, KVM_SET_USER_MEMORY_REGION, &slot);
    CALL(vm, KVM_SET_TSS_ADDR, 0xfffbd000UL);
    for (int id = 0; id < count && id < MAX_VCPUS; id++) {
        vcpus[id] = (struct vcpu){.id = id, .rounds = argc > 2 ? 1 : ROUNDS};
        create_vcpu(kvm, vm, memory, &cpuid.list, &vcpus[id]);
    }
    clock_gettime(CLOCK_MONOTONIC, &begin);
    for (int id = 0; id < count && id < MAX_VCPUS; id++)
        start_pinned(&vcpus[id]);
    for (int id = 0; id < count && id < MAX_VCPUS; id++)
        pthread_join(vcpus[id].thread, NULL);
    clock_gettime(CLOCK_MONOTONIC, &end);
    if (argc <= 2)
        printf("%.0f\n",
               ((double)(end.tv_sec - begin.tv_sec) * 1e9 + (double)(end.tv_nsec - begin.tv_nsec)) /
                   ROUNDS / 2);
    return 0;
}
