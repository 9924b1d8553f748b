/* The trials' guest half, and then their host half. */
#include "guest/program.h"

/* Enough iterations that a slow read of the clock does not pass for an interpreter. */
enum { TIMED_ITERATIONS = 64, TIMED_ROUNDS = 3 };

/* Times ring 0, then kicks itself and halts, which faults or hangs where kicks do not work. */
GUEST_PROGRAM(time_and_kick, struct timing)
{
    *data = (struct timing){UINT64_MAX, UINT64_MAX};
    for (int round = 0; round < TIMED_ROUNDS; round++)
        time_iterations(data, TIMED_ITERATIONS, TIMED_ITERATIONS);
    cpu_kick(&worker->cpu, worker->cpu.id);
    cpu_halt(&worker->cpu);
}

GUEST_PROGRAM(pause_for_a_while, char)
{
    for (uint64_t left = worker->job->argument; left; left--)
        cpu_relax();
}

#if __STDC_HOSTED__
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/host/build.h"
#include "harness/measure/trial.h"
#include "harness/session/session.h"
#include "vmm/uapi.h"

#include <asm/kvm_para.h>
#include <string.h>
#include <unistd.h>

/* An interpreter is some thousand times slower than hardware. */
enum { INTERPRETED_SLOWDOWN = 100 };

#define TRIAL_LIMIT_NS (2 * SECOND_NS)
#define SUSPENDED "this process was suspended in each trial of KVM"

static struct plan trial_plan(const struct host *host, const struct program *program,
                              uint64_t rounds)
{
    struct config config = config_default(CPU_SETSIZE);

    config.vcpus = 1;
    config.pin = PIN_FREE;

    struct plan plan = plan_of(&config, host);

    plan_set_program(&plan, program, rounds, TRIAL_LIMIT_NS);
    return plan;
}

/* A suspension uses up the time limit, and that would look like a guest that hung. */
static struct session *run_trial(const struct plan *plan, const struct host *host,
                                 struct error *error)
{
    for (int try = 0; try < TRIES_IF_SUSPENDED; try++) {
        struct session *session = session_run(plan, host, NO_INTERRUPT, error);

        if (!session || !session->result.was_suspended ||
            session->vcpu_threads[0].end == VCPU_THREAD_DONE)
            return session;
        session_free(&session);
    }
    error_set(error, ERROR_HOST, SUSPENDED);
    return NULL;
}

/* Such a trial shows nothing of KVM. */
static bool was_prevented(const struct error *cause)
{
    return names_a_limit(cause->text) || !strcmp(cause->text, SUSPENDED);
}

static bool offers_lapic(const struct kvm *kvm)
{
    return kvm_extension(kvm, KVM_CAP_SPLIT_IRQCHIP) && kvm_extension(kvm, KVM_CAP_X2APIC_API);
}

/* The error says why the answer is not SUPPORT_WORKS. */
static enum support try_wake_path(struct host *host, bool kvm_wake, struct error *error)
{
    struct plan plan = trial_plan(host, &time_and_kick, 0);

    plan.vm.kvm_wake = kvm_wake;

    AUTO_SESSION struct session *session = run_trial(&plan, host, error);

    if (!session)
        return offers_lapic(&host->kvm) ? SUPPORT_BROKEN : SUPPORT_ABSENT;

    const struct vcpu_thread *vcpu_thread = &session->vcpu_threads[0];
    const struct timing *timing = session_data(session);
    bool got_to_kick = vcpu_thread->worker->counts[COUNTER_KICKS];

    if (vcpu_thread->end >= VCPU_THREAD_EXCEPTION)
        error_set(error, ERROR_BROKE, "a trial guest got %s", vcpu_thread->fault.text);
    else
        error_set(error, ERROR_BROKE, got_to_kick ? "a trial kick was lost" : "a trial guest hung");
    if (!got_to_kick)
        return SUPPORT_ABSENT;
    host->ring0.work_ns = (double)timing->work_cycles / host->tsc_per_ns / TIMED_ITERATIONS;
    host->ring0.pause_ns = (double)timing->pause_cycles / host->tsc_per_ns / TIMED_ITERATIONS;
    host->interprets_ring0 = host->ring0.work_ns > INTERPRETED_SLOWDOWN * host->calibration.work_ns;
    host->has_kvm = true;
    if (vcpu_thread->end == VCPU_THREAD_DONE)
        return SUPPORT_WORKS;

    bool is_advertised = host->kvm.pv_features >> KVM_FEATURE_PV_UNHALT & 1;
    bool lacks_instruction = host->interprets_ring0 && vcpu_thread->end == VCPU_THREAD_EXCEPTION;

    host->kicks_by_msi = kvm_wake && lacks_instruction;
    return is_advertised && !lacks_instruction ? SUPPORT_BROKEN : SUPPORT_ABSENT;
}

/* For the record only: nothing is decided by it. */
static const char *backend_name(const struct host *host)
{
    const char *const modules[] = {"kvm_pvm", host->kvm.is_amd ? "kvm_amd" : "kvm_intel"};

    for (size_t i = host->interprets_ring0 ? 0 : 1; i < COUNT_OF(modules); i++)
        if (access(short_text("/sys/module/%s", modules[i]).text, F_OK) == 0)
            return modules[i];
    return "unknown";
}

static void try_exit_trace(struct host *host)
{
    const uint64_t no_window[WINDOW_BOUNDARIES] = {0};
    struct exit_trace trace = {.boundary_ns = no_window};
    cpu_set_t cpu = config_default(1).cpus;

    error_set(&trace.why_not, ERROR_HOST,
              "the kvm:kvm_exit tracepoint fires only on hardware exits");
    if (!host->interprets_ring0)
        exits_begin(&trace, &cpu);
    exits_free(&trace);
    host->can_trace_exits = trace.is_available;
    host->no_exit_trace = trace.why_not;
}

/* KVM delivers the exits that it offers its guests. Of other hypervisors that is not known. */
static void try_ple(struct host *host)
{
    enum { STRAY_EXITS = 1 };

    if (host->is_nested && strcmp(host->hypervisor, HYPERVISOR_KVM) != 0 &&
        !host_lacks_ple(host, 0))
        host->is_denied_ple = trial_pause_exits(host) <= STRAY_EXITS;
}

bool trial_kvm(struct host *host, bool may_trace_exits, struct error *error)
{
    const char *path = getenv("SPINVISOR_KVM");
    struct error cause;

    if (!path || !*path)
        path = "/dev/kvm";
    if (!kvm_open(&host->kvm, path, error))
        return false;
    host->kvm_build = kvm_build_read(""); /* opening the device can load the modules */
    host->kvm_wake = try_wake_path(host, true, &host->no_kvm_wake);
    cause = host->no_kvm_wake;
    if (!host->has_kvm && !was_prevented(&cause)) {
        try_wake_path(host, false, &cause);
        /* KVM agreed to the in-kernel LAPIC, and then could not run a guest with it. */
        if (host->no_kvm_wake.kind == ERROR_BROKE && !host->interprets_ring0)
            host->kvm_wake = SUPPORT_BROKEN;
    }
    if (!host->has_kvm && (cause.kind == ERROR_BROKE || was_prevented(&cause)))
        return FAIL(error, cause.kind, "%s", cause.text);
    if (!host->has_kvm)
        return FAIL(error, ERROR_HOST,
                    "%s is unusable: %s; stop any other hypervisor, see dmesg, or use --emulate or "
                    "--native",
                    path, cause.text);
    host->backend = backend_name(host);
    if (may_trace_exits)
        try_exit_trace(host);
    try_ple(host);
    return true;
}

static double count_pause_exits(const struct host *host, bool disabled)
{
    struct plan plan = trial_plan(host, &pause_for_a_while, TRIAL_PAUSES);
    struct error ignored;

    plan.vm.disable_pause_exits = disabled;
    plan.traces_exits = host->can_trace_exits;
    plan.counts_pause_exits = host->can_trace_exits;

    AUTO_SESSION struct session *session = run_trial(&plan, host, &ignored);

    return session ? pause_exits_in(session->result.counts) : NAN;
}

double trial_pause_exits(const struct host *host)
{
    double exits = count_pause_exits(host, false) - count_pause_exits(host, true);

    return exits < 0 ? 0 : exits;
}
#endif
