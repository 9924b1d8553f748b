/*
 * Shows that KVM forgets a PV kick when an asynchronous page fault completes before the HLT.
 *
 *   cc -o lost-kick lost-kick.c && ./lost-kick
 *
 * A vCPU is kicked, reads a page, and executes CLI and HLT. The kick must end that HLT. From Linux
 * 6.15 it does not if the page came in late: kvm_arch_async_page_present() clears pv_unhalted.
 *
 * It needs VT-x or AMD-V, and no root. It exits 0 if the kick is kept, 1 if it is lost, and 2 if it
 * cannot tell.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/kvm.h>
#include <linux/userfaultfd.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CHECK(call) check(call, #call)

enum { PAGE = 4096, MEMORY = 2 * PAGE, USER_MODE_ONLY = 1 };

/* Real mode, at address 0. */
static const unsigned char guest[] = {
    0xa0, 0x00, 0x10, /* mov al, [PAGE] */
    0xe6, 0x10,       /* out 0x10, al */
    0xfa,             /* cli */
    0xf4,             /* hlt */
    0xe6, 0x10,       /* out 0x10, al */
};

static int check(long result, const char *call)
{
    if (result < 0)
        err(2, "%s", call);
    return (int)result;
}

/* A child supplies the page in 200 ms. Without privilege, KVM retries the fault until then. */
static void supply_late(void *page)
{
    struct uffdio_api api = {.api = UFFD_API};
    struct uffdio_register missing = {{(unsigned long)page, PAGE}, UFFDIO_REGISTER_MODE_MISSING, 0};
    struct uffdio_zeropage zeros = {.range = missing.range};
    int uffd = (int)syscall(SYS_userfaultfd, 0);

    if (uffd < 0)
        uffd = CHECK(syscall(SYS_userfaultfd, USER_MODE_ONLY));
    CHECK(ioctl(uffd, UFFDIO_API, &api));
    CHECK(ioctl(uffd, UFFDIO_REGISTER, &missing));
    if (CHECK(fork()) == 0) {
        usleep(200000);
        _exit(ioctl(uffd, UFFDIO_ZEROPAGE, &zeros));
    }
}

static int create_vcpu(int vm)
{
    struct kvm_enable_cap lapics = {.cap = KVM_CAP_SPLIT_IRQCHIP};
    struct kvm_regs regs = {.rflags = 0x202}; /* with interrupts off, KVM would wait for the page */
    struct kvm_lapic_state lapic;
    struct kvm_sregs sregs;

    CHECK(ioctl(vm, KVM_SET_TSS_ADDR, 0xfffbd000UL));
    CHECK(ioctl(vm, KVM_ENABLE_CAP, &lapics));

    int vcpu = CHECK(ioctl(vm, KVM_CREATE_VCPU, 0));

    CHECK(ioctl(vcpu, KVM_GET_SREGS, &sregs));
    sregs.cs.base = sregs.cs.selector = 0;
    CHECK(ioctl(vcpu, KVM_SET_SREGS, &sregs));
    CHECK(ioctl(vcpu, KVM_SET_REGS, &regs));
    CHECK(ioctl(vcpu, KVM_GET_LAPIC, &lapic));
    CHECK(ioctl(vcpu, KVM_SET_LAPIC, &lapic)); /* this puts it into the APIC map */
    return vcpu;
}

static bool keeps_kick(int kvm, bool is_page_late)
{
    char *memory = mmap(NULL, MEMORY, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct kvm_userspace_memory_region slot = {.memory_size = MEMORY,
                                               .userspace_addr = (unsigned long)memory};
    /* The delivery mode "remote read" is how KVM_HC_KICK_CPU reaches its target. */
    struct kvm_msi kick = {.address_lo = 0xfee00000, .data = 3 << 8};
    struct kvm_mp_state state;
    int vm = CHECK(ioctl(kvm, KVM_CREATE_VM, 0));

    CHECK(ioctl(vm, KVM_SET_USER_MEMORY_REGION, &slot));
    memcpy(memory, guest, sizeof guest);

    int vcpu = create_vcpu(vm);

    if (CHECK(ioctl(vm, KVM_SIGNAL_MSI, &kick)) != 1)
        errx(2, "the kick reached no vCPU");
    if (is_page_late)
        supply_late(memory + PAGE);
    CHECK(ioctl(vcpu, KVM_RUN, 0));
    usleep(100000); /* for KVM's worker to queue the completion */
    alarm(2);

    int result = ioctl(vcpu, KVM_RUN, 0);

    alarm(0);
    if (result == 0)
        return true;
    if (errno != EINTR)
        err(2, "KVM_RUN");
    CHECK(ioctl(vcpu, KVM_GET_MP_STATE, &state));
    if (state.mp_state != KVM_MP_STATE_HALTED)
        errx(2, "the vCPU has neither halted nor passed its HLT");
    return false;
}

static void end_kvm_run(int number)
{
    (void)number;
}

int main(void)
{
    int kvm = CHECK(open("/dev/kvm", O_RDWR));

    signal(SIGALRM, end_kvm_run);
    if (!keeps_kick(kvm, false))
        errx(2, "the kick is lost even with the page present");
    puts("page present: the kick ended the HLT");

    bool is_kept = keeps_kick(kvm, true);

    printf("page late:    %s\n",
           is_kept ? "the kick ended the HLT" : "the kick was LOST, and the vCPU is still halted");
    return !is_kept;
}
