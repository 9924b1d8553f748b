/* Reads the host's facts, and times its CPUs. */
#include "harness/host/host.h"

#include "guest/work.h"
#include "harness/base/clock.h"
#include "harness/base/files.h"
#include "harness/emulate/channel.h"
#include "harness/host/build.h"
#include "harness/host/cgroup.h"
#include "harness/host/cpus.h"
#include "vmm/uapi.h"

#include <cpuid.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CPUID_HYPERVISOR 0x40000000U
#define CPUID_BRAND 0x80000002U
#define CPUID_SVM 0x8000000aU

enum { SVM_IDLE_HLT = 30 };

static void describe_cpu(struct host *host)
{
    uint32_t brand[13] = {0}, signature[3], eax, ebx, ecx, edx;

    for (size_t i = 0; i < 3; i++)
        __cpuid(CPUID_BRAND + i, brand[4 * i], brand[4 * i + 1], brand[4 * i + 2],
                brand[4 * i + 3]);

    const char *text = (const char *)brand + strspn((const char *)brand, " ");
    size_t length = strlen(text);

    while (length && text[length - 1] == ' ')
        length--;
    memcpy(host->cpu_model, text, length);
    __cpuid(0, eax, ebx, ecx, edx);
    host->is_amd = kvm_vendor_is_amd(ebx);
    if (host->is_amd && __get_cpuid(CPUID_SVM, &eax, &ebx, &ecx, &edx))
        host->has_idle_hlt = edx >> SVM_IDLE_HLT & 1;
    __cpuid(1, eax, ebx, ecx, edx);
    host->is_nested = ecx >> 31;
    __cpuid(CPUID_HYPERVISOR, eax, signature[0], signature[1], signature[2]);
    if (host->is_nested)
        memcpy(host->hypervisor, signature, sizeof signature);
}

const char *host_emulator(void)
{
    const char *name = getenv(EMULATOR_VARIABLE);

    return name && *name && access(INIT_PATH, F_OK) == 0 ? name : NULL;
}

bool host_is_under_bochs(const struct host *host)
{
    return host->emulator && !strcmp(host->emulator, "bochs");
}

/* 1 or 0, or -1 if none of the module's parameters can be read. An old one lacks the feature. */
static int64_t read_switch(const char *module, const char *parameter)
{
    char text[8];

    if (read_text(text, sizeof text, "/sys/module/%s/parameters/%s", module, parameter))
        return *text == 'Y' || *text == '1';
    return read_text(text, sizeof text, "/sys/module/%s/parameters/nested", module) ? 0 : -1;
}

/* A kernel can have both vendors' KVM built in, and then shows the idle one's parameters too. */
static void read_parameters(struct host *host)
{
    host->halt_poll_ns = read_number("/sys/module/kvm/parameters/halt_poll_ns");
    host->ple_gap = host->ple_window = host->pause_filter_count = host->pause_filter_thresh = -1;

    /* The modules zero those for PLE when the processor lacks the feature. */
    if (host->is_amd) {
        host->pause_filter_count = read_number("/sys/module/kvm_amd/parameters/pause_filter_count");
        host->pause_filter_thresh =
            read_number("/sys/module/kvm_amd/parameters/pause_filter_thresh");
        host->apicv = read_switch("kvm_amd", "avic");
        host->virtual_nmi = read_switch("kvm_amd", "vnmi");
    } else {
        host->ple_gap = read_number("/sys/module/kvm_intel/parameters/ple_gap");
        host->ple_window = read_number("/sys/module/kvm_intel/parameters/ple_window");
        host->apicv = read_switch("kvm_intel", "enable_apicv");
    }
}

static struct short_text boot_id_of(const struct host *host)
{
    const char *given = host->emulator ? getenv(BOOT_ID_VARIABLE) : NULL;
    struct short_text id;

    if (given || !read_text(id.text, sizeof id.text, "/proc/sys/kernel/random/boot_id"))
        return short_text("%s", given ? given : "");
    return id;
}

void host_describe(struct host *host)
{
    *host =
        (struct host){.kvm.fd = -1, .emulator = host_emulator(), .cpu_quota = cgroup_read().quota};
    host->emulated_cpu = host->emulator ? getenv(CPU_MODEL_VARIABLE) : NULL;
    uname(&host->names);
    host->boot_id = boot_id_of(host);
    host->kvm_build = kvm_build_read("");
    describe_cpu(host);
    host->scheduler = scheduler_read();
    host->delegation = delegation_find();
    read_parameters(host);
}

void host_close(struct host *host)
{
    kvm_close(&host->kvm);
}

/* The fastest of many short samples is the one that nothing interrupted. */
void host_calibrate(struct host *host, const cpu_set_t *cpus, uint64_t budget_ns)
{
    enum { WORK_TURNS = 16384, PAUSE_TURNS = 512, FEWEST_SAMPLES = 8 };
    cpu_set_t allowed = cpus_move_to(*cpus);
    struct clock_pair begin = clock_pair_now();
    uint64_t until_ns = now_ns() + budget_ns;
    struct timing fastest = {UINT64_MAX, UINT64_MAX};

    for (int sample = 0; sample < FEWEST_SAMPLES || now_ns() < until_ns; sample++)
        time_iterations(&fastest, WORK_TURNS, PAUSE_TURNS);

    struct clock_pair end = clock_pair_now();

    cpus_move_to(allowed);
    host->cpus = *cpus;
    host->tsc_per_ns = (double)(end.tsc - begin.tsc) / (double)(end.raw_ns - begin.raw_ns);
    host->calibration.work_ns = (double)fastest.work_cycles / host->tsc_per_ns / WORK_TURNS;
    host->calibration.pause_ns = (double)fastest.pause_cycles / host->tsc_per_ns / PAUSE_TURNS;
}

double host_control_ns(void)
{
    enum { ITERATIONS = 200000 };
    uint64_t begin_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

    do_work(ITERATIONS);
    return (double)(clock_ns(CLOCK_THREAD_CPUTIME_ID) - begin_ns) / ITERATIONS;
}

/* Older kernels refuse an id that AVIC cannot address: from 255, or with x2AVIC from 512. */
bool host_takes_lapics(const struct host *host, uint64_t vcpus, struct error *error)
{
    enum { AVIC_IDS = 255 };
    struct kvm_enable_cap lapics = {.cap = KVM_CAP_SPLIT_IRQCHIP};

    if (vcpus <= AVIC_IDS || !host->is_amd || host->apicv <= 0)
        return true;

    int vm_fd = KVM_IOCTL(host->kvm.fd, KVM_CREATE_VM, 0, error);

    if (vm_fd < 0)
        return true; /* the real VM's creation will say why */
    KVM_IOCTL(vm_fd, KVM_ENABLE_CAP, &lapics, error);

    int vcpu_fd = KVM_IOCTL(vm_fd, KVM_CREATE_VCPU, vcpus - 1, error);
    bool is_refused = vcpu_fd < 0 && errno == EINVAL;

    if (vcpu_fd >= 0)
        close(vcpu_fd);
    close(vm_fd);
    if (is_refused)
        return FAIL(error, ERROR_HOST,
                    "kvm_amd has avic=1, and AVIC cannot address %" PRIu64 " vCPUs", vcpus);
    return true;
}

bool host_may_get_outer_pause_count(const struct host *host)
{
    return host->is_amd && host->is_nested;
}

bool host_may_halt_in_processor(const struct host *host)
{
    return host->has_idle_hlt && host->virtual_nmi != 0 && !host->interprets_ring0;
}

bool host_hides_ple(const struct host *host)
{
    return !host->interprets_ring0 && (host->is_amd ? host->pause_filter_count : host->ple_gap) < 0;
}

const char *host_lacks_ple(const struct host *host, uint32_t ring)
{
    if (host->interprets_ring0)
        return "this KVM runs guests without VT-x or AMD-V";
    if (host_hides_ple(host))
        return "KVM's parameters cannot be read in /sys/module, so PLE is unknown";
    if (host->is_denied_ple)
        return "the hypervisor under this host offers PLE, but a trial took no exit";
    if (host->is_amd && host->pause_filter_count == 0)
        return "kvm_amd has pause_filter_count=0, by choice or because the CPU has no filter";
    if (host->is_amd && host->pause_filter_thresh == 0)
        return "kvm_amd has pause_filter_thresh=0, by choice or because the CPU has no threshold";
    if (host->is_amd)
        return NULL;
    if (host->ple_gap == 0)
        return "kvm_intel has ple_gap=0, by choice or because the CPU offers no PLE";
    return ring ? "Intel's PLE sees only ring 0" : NULL;
}
