/* The short trial behind --ring auto and --wake auto. Neither module names nor CPUID are proof. */
#include "guest/exercises.h"
#include "harness/base/clock.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"
#include "harness/host/cpus.h"
#include "harness/session/session.h"

#include <unistd.h>

/* An interpreter is some thousand times slower than hardware. */
enum { INTERPRETED_SLOWDOWN = 100, TRIAL_ROUNDS = 3 };

/* For the record only: nothing is decided by it. */
static const char *backend_name(const struct host *host)
{
    const char *const modules[] = {"kvm_pvm", host->kvm.is_amd ? "kvm_amd" : "kvm_intel"};

    for (size_t i = !host->interprets_ring0; i < COUNT_OF(modules); i++)
        if (access(word("/sys/module/%s", modules[i]).text, F_OK) == 0)
            return modules[i];
    return "unknown";
}

/* False if the guest did not even get as far as its timings. */
static bool try_wake_path(struct host *host, bool kvm_wake, struct error *error)
{
    struct plan plan = {.job = {.program = PROGRAM_TRIAL, .vcpus = 1, .rounds = TRIAL_ROUNDS},
                        .vms = 1,
                        .vm.kvm_wake = kvm_wake,
                        .cpus = cpus_allowed(),
                        .pin = PIN_FREE,
                        .duration_ns = 2 * SECOND_NS,
                        .ignores_interrupt = true};
    AUTO_SESSION struct session *session = session_run(&plan, host, error);

    if (!session)
        return false;

    const struct runner *runner = &session->runners[0];
    const uint64_t *cycles = runner->worker->answers;
    bool got_to_kick = runner->worker->counters.kicks;

    if (runner->end == RUNNER_FAULT)
        error_set(error, ERROR_HOST, "a trial guest got %s", runner->fault.text);
    else if (runner->end != RUNNER_DONE)
        error_set(error, ERROR_HOST, got_to_kick ? "a trial kick was lost" : "a trial guest hung");
    host->has_kvm_wake = kvm_wake && runner->end == RUNNER_DONE;
    host->ring0.work_ns = (double)cycles[0] / host->tsc_per_ns / TRIAL_TURNS;
    host->ring0.pause_ns = (double)cycles[1] / host->tsc_per_ns / TRIAL_TURNS;
    return got_to_kick;
}

bool host_try_kvm(struct host *host, struct error *error)
{
    const char *path = getenv("SPINVISOR_KVM");
    struct error cause;

    path = path && *path ? path : "/dev/kvm";
    if (!kvm_open(&host->kvm, path, error))
        return false;
    if (!try_wake_path(host, true, &host->no_kvm_wake) && !try_wake_path(host, false, &cause))
        return FAIL(error, ERROR_HOST,
                    "%s is unusable: %s; stop any other hypervisor, see dmesg, or use --native",
                    path, cause.text);
    host->has_kvm = true;
    host->interprets_ring0 = host->ring0.work_ns > INTERPRETED_SLOWDOWN * host->calibration.work_ns;
    host->backend = backend_name(host);
    return true;
}
