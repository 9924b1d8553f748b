/*
 * Faults in our own host. The linker's --wrap puts each wrap_ function in front of the real one, in
 * the tests' builds, and a variable in the environment turns its fault on:
 *
 *   PLANT_NO_BOOT=03     guests in these rings never get anywhere
 *   PLANT_SLOW_REQUESTS  each request from a guest takes 30 ms
 *   PLANT_SUSPENSIONS=2  so many sessions are stopped for a moment, at a guest's first request
 *   PLANT_AVIC_LIMIT     KVM refuses vCPU ids from 255, as it does with AVIC
 *   PLANT_FORGET_INTERRUPTS  KVM_SET_LAPIC drops those that are pending
 *   PLANT_REFUSE_ROUTING KVM_SET_GSI_ROUTING fails
 *   PLANT_SLOW_EVENTS    each ioctl of torture's events takes 100 ms
 *   PLANT_REFUSE_LAPIC   KVM offers the in-kernel LAPIC, and refuses to enable it
 *   PLANT_ONE_EXCEPTION  the first request from a guest is an exception instead
 *   PLANT_BLIND_AUDIT    a violation passes for ok
 *   PLANT_HOST=WORDS     the host says that it has idle-hlt or Intel's apicv, or runs under hyper-v
 *                        old-number makes it Linux 5.14, and old-kvm hides later capabilities
 *
 * These are for the vmm wake path:
 *
 *   PLANT_DROP_KICKS, PLANT_SKIP_HALTS, PLANT_DROP_YIELDS
 *   PLANT_DROP_FIRST_YIELDS  only until the first session that yields has ended
 */
#include "tests/planted/host.h"

#include "harness/base/clock.h"
#include "harness/session/internal.h"
#include "tests/planted/planted.h"
#include "vmm/uapi.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

struct nap naps[MAX_NAPS];
size_t nap_count;
uint64_t yields_to[MAX_VCPUS];
void (*invent_result)(const struct config *config, struct measurement *measurement);

static bool first_yields_are_over;

#define WRAPPED(function) \
    __typeof__(function) real_##function __asm__("__real_" #function); \
    __typeof__(function) wrap_##function __asm__("__wrap_" #function)

WRAPPED(host_describe);
WRAPPED(kvm_extension);
WRAPPED(kvm_ioctl);
WRAPPED(latch_halt);
WRAPPED(latch_kick);
WRAPPED(latch_yield);
WRAPPED(measure);
WRAPPED(session_judge);
WRAPPED(vcpu_run);

static bool host_says(const char *word)
{
    const char *words = getenv("PLANT_HOST");

    return words && strstr(words, word);
}

void wrap_host_describe(struct host *host)
{
    real_host_describe(host);
    host->has_idle_hlt |= host_says("idle-hlt");
    if (host_says("apicv")) {
        host->is_amd = false;
        host->apicv = 1;
    }
    if (host_says("hyper-v")) {
        host->is_nested = true;
        strcpy(host->hypervisor, "Microsoft Hv");
    }
    if (host_says("old-number"))
        strcpy(host->names.release, "5.14.0");
}

uint32_t wrap_kvm_extension(const struct kvm *kvm, unsigned long capability)
{
    enum { LAST_OF_LINUX_5_14 = 205 };

    if (capability > LAST_OF_LINUX_5_14 && host_says("old-kvm"))
        return 0;
    return real_kvm_extension(kvm, capability);
}

bool wrap_measure(const struct config *config, const struct host *host, struct run_outputs outputs,
                  int interrupt_fd, struct measurement *measurement, struct error *error)
{
    if (!invent_result)
        return real_measure(config, host, outputs, interrupt_fd, measurement, error);
    *measurement = (struct measurement){.has_run = true, .record = record_begin(config, host)};
    json_put(measurement->record, "status", json_string("ok"));
    invent_result(config, measurement);
    return true;
}

int wrap_kvm_ioctl(int fd, unsigned long request, const char *name, uintptr_t argument,
                   struct error *error)
{
    enum { IRR_AT = 0x200, IRR_BYTES = 0x80 };
    bool is_refused =
        (request == KVM_CREATE_VCPU && argument >= 255 && getenv("PLANT_AVIC_LIMIT")) ||
        (!strcmp(name, "KVM_CAP_SPLIT_IRQCHIP") && getenv("PLANT_REFUSE_LAPIC")) ||
        (request == KVM_SET_GSI_ROUTING && getenv("PLANT_REFUSE_ROUTING"));

    if (request == KVM_SET_LAPIC && getenv("PLANT_FORGET_INTERRUPTS"))
        memset(((struct kvm_lapic_state *)argument)->regs + IRR_AT, 0, IRR_BYTES);
    if (gettid() != getpid() && getenv("PLANT_SLOW_EVENTS"))
        usleep(100000);
    if (!is_refused)
        return real_kvm_ioctl(fd, request, name, argument, error);
    error_from_call(error, name, EINVAL);
    errno = EINVAL;
    return -1;
}

/* A child sends the real signals. */
static void suspend_briefly(void)
{
    pid_t parent = getpid();

    if (fork() == 0) {
        usleep(50000); /* until the session's own thread sleeps */
        kill(parent, SIGSTOP);
        usleep(200000);
        kill(parent, SIGCONT);
        _exit(0);
    }
    wait(NULL);
}

static void plant_suspension(const char *most)
{
    static _Thread_local bool has_been_suspended;
    static long count;

    if (has_been_suspended || count >= strtol(most, NULL, 10))
        return;
    has_been_suspended = true;
    count++;
    suspend_briefly();
}

enum vcpu_event wrap_vcpu_run(struct vcpu *vcpu, struct error *error)
{
    static bool had_exception;
    const char *rings = getenv("PLANT_NO_BOOT");
    const char *suspensions = getenv("PLANT_SUSPENSIONS");

    while (rings && strchr(rings, '0' + (int)vcpu->vm->config.ring) && !vcpu->stopping)
        usleep(1000);

    enum vcpu_event event = real_vcpu_run(vcpu, error);

    if (event == VCPU_SYNC && vcpu->sync_argument && getenv("PLANT_SLOW_REQUESTS"))
        usleep(30000);
    if (event == VCPU_SYNC && vcpu->sync_argument && suspensions)
        plant_suspension(suspensions);
    if (event == VCPU_SYNC && vcpu->sync_argument && getenv("PLANT_ONE_EXCEPTION") &&
        !__atomic_exchange_n(&had_exception, true, __ATOMIC_RELAXED)) {
        error_set(error, ERROR_BROKE, "a planted exception");
        return VCPU_EXCEPTION;
    }
    return event;
}

void wrap_session_judge(struct session *session, enum status known)
{
    real_session_judge(session, known);
    first_yields_are_over |= yields_to[0] || yields_to[1];
    if (getenv("PLANT_BLIND_AUDIT") && session->result.status == STATUS_VIOLATION)
        session->result.status = STATUS_OK;
}

void wrap_latch_kick(struct latch *latches, uint32_t count, uint32_t id)
{
    if (!getenv("PLANT_DROP_KICKS"))
        real_latch_kick(latches, count, id);
}

bool wrap_latch_halt(struct latch *latch, uint64_t poll_ns, uint64_t limit_ns)
{
    return getenv("PLANT_SKIP_HALTS") || real_latch_halt(latch, poll_ns, limit_ns);
}

static long sleeps_so_far(void)
{
    struct rusage usage;

    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
}

static void take_nap(void)
{
    struct nap nap = {.begin_tsc = now_tsc()};
    size_t index = __atomic_fetch_add(&nap_count, 1, __ATOMIC_RELAXED);

    /* It must outweigh the exits around it, which under an emulator take as long as a short nap. */
    uint64_t nap_ns = host_emulator() ? 4 * MS_NS : 500 * US_NS;
    uint64_t begin_ns = now_ns();
    long sleeps = sleeps_so_far();

    nanosleep(&(struct timespec){0, (long)nap_ns}, NULL);
    nap.end_tsc = now_tsc();
    nap.went_as_planned = sleeps_so_far() > sleeps && now_ns() - begin_ns < 3 * nap_ns / 2;
    if (index < MAX_NAPS)
        naps[index] = nap;
}

void wrap_latch_yield(uint32_t count, uint32_t id)
{
    if (id < count)
        __atomic_fetch_add(&yields_to[id], 1, __ATOMIC_RELAXED);
    if (getenv("PLANT_DROP_FIRST_YIELDS") && !first_yields_are_over)
        return;
    if (id >= PLANT_HOLDER && id <= PLANT_UNLOCKER)
        take_nap();
    else if (!getenv("PLANT_DROP_YIELDS"))
        real_latch_yield(count, id);
}
