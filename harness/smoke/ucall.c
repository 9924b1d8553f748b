/* Handles a guest's ucalls, on the thread of the calling vCPU. */
#include "harness/session/pause.h"
#include "harness/smoke/check.h"
#include "vmm/snapshot.h"

#include <string.h>
#include <unistd.h>

/* If this many halts end in a row, the vCPU's halts do not block. */
enum { NON_BLOCKING_HALTS = 16 };

/*
 * Without /proc, a thread's state is unknown. A vCPU is then assumed to be asleep once the caller
 * has waited for this many short sleeps.
 */
enum { SLEEPS_WITHOUT_PROC = 200 };

#define LONGER_THAN_A_POLL_NS (100 * MS_NS)

void sleep_for_ns(uint64_t ns)
{
    struct timespec length = {(time_t)(ns / SECOND_NS), (long)(ns % SECOND_NS)};

    nanosleep(&length, NULL);
}

static bool seems_asleep(const struct vcpu_thread *vcpu_thread, int sleeps)
{
    if (vcpu_thread_is_asleep(vcpu_thread))
        return true;
    return sleeps >= SLEEPS_WITHOUT_PROC && access("/proc/self/task", F_OK) < 0;
}

static void await_sleep(const struct vcpu_thread *caller, const struct vcpu_thread *sleeper)
{
    for (int sleeps = 0; !seems_asleep(sleeper, sleeps) && !caller->vcpu->stopping; sleeps++)
        sleep_for_ns(SHORT_SLEEP_NS);
}

/* With the idle-HLT intercept, a vCPU with a blocked NMI halts in the processor and not in KVM. */
static bool halts_in_processor(const struct vcpu_thread *sleeper, uint64_t cpu_before_ns)
{
    return host_may_halt_in_processor(sleeper->session->host) &&
           vcpu_thread_cpu_ns(sleeper) > cpu_before_ns + LONGER_THAN_A_POLL_NS;
}

static uint64_t await_halt(const struct vcpu_thread *caller, const struct vcpu_thread *sleeper)
{
    const struct worker *worker = sleeper->worker;
    uint64_t first = shared_load(&worker->counts[COUNTER_HALTS]);
    uint64_t halts = first;
    uint64_t cpu_before_ns = vcpu_thread_cpu_ns(sleeper);

    for (int sleeps = 0; halts < first + NON_BLOCKING_HALTS && !caller->vcpu->stopping; sleeps++) {
        uint64_t halt_tsc = shared_load(&worker->halt_tsc);
        bool is_asleep = halt_tsc && (seems_asleep(sleeper, sleeps) ||
                                      halts_in_processor(sleeper, cpu_before_ns));

        halts = shared_load(&worker->counts[COUNTER_HALTS]);
        if (is_asleep && shared_load(&worker->halt_tsc) == halt_tsc)
            break;
        sleep_for_ns(SHORT_SLEEP_NS);
    }
    return halts - 1;
}

static uint64_t to_u64_or_zero(double value)
{
    return value > 0 ? (uint64_t)value : 0;
}

static uint64_t read_statistic(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                               uint64_t name_address)
{
    enum { NAME_BYTES = 48 };
    const char *name = vm_pointer(&vcpu_thread->guest->vm, name_address, NAME_BYTES);

    return stat_now(attempt, vcpu_thread, short_text("%.*s", NAME_BYTES, name ? name : "").text);
}

static uint64_t count_starts(const struct vcpu_thread *caller, const struct vcpu_thread *sleeper,
                             uint8_t vector)
{
    enum { PAGE_BYTES = 4096, COUNTER_AT = 0x100 };
    /* This is real-mode code: inc word [cs:COUNTER_AT]; hlt; jmp back. */
    static const uint8_t code[] = {0x2e, 0xff, 0x06, 0x00, 0x01, 0xf4, 0xeb, 0xf8};
    uint8_t *page = vm_pointer(&caller->guest->vm, (uint64_t)vector * PAGE_BYTES, PAGE_BYTES);

    if (!*page)
        memcpy(page, code, sizeof code);
    await_sleep(caller, sleeper);
    return shared_load(&page[COUNTER_AT]);
}

static void restore(struct attempt *attempt, struct vcpu_thread *caller, enum restore how,
                    bool then_kick)
{
    struct vm *vm = &caller->guest->vm;
    struct error error;

    if (!pause_all(caller))
        return;
    if (how != RESTORE_NOTHING) {
        AUTO_SNAPSHOT struct snapshot snapshot = {0};
        bool is_in_place = how == RESTORE_IN_PLACE;

        attempt->failure_prefix =
            is_in_place ? "after a restore in place: " : "after a restore in a new VM: ";
        if (!expect_ok(attempt, snapshot_take(&snapshot, vm, &error), &error))
            return;
        if (!expect_ok(attempt,
                       (is_in_place ? snapshot_restore : snapshot_move)(&snapshot, vm, &error),
                       &error))
            return;
        if (then_kick)
            snapshot_kick_runnable(&snapshot, vm);
    }
    resume_all(caller);
}

void handle_ucall(struct vcpu_thread *vcpu_thread, uint32_t address)
{
    const struct guest *guest = vcpu_thread->guest;
    struct attempt *attempt = vcpu_thread->session->plan.context;
    struct ucall *request = vm_pointer(&guest->vm, address, sizeof *request);

    if (!request || address % _Alignof(struct ucall))
        return;

    uint64_t argument = shared_load(&request->argument);
    uint64_t detail = shared_load(&request->detail);
    struct vcpu_thread *other = &guest->vcpu_threads[argument % guest->job->vcpus];

    switch (request->command) {
    case UCALL_SLEEP:
        sleep_for_ns(argument);
        break;
    case UCALL_WAKES:
        request->answer = await_halt(vcpu_thread, other);
        break;
    case UCALL_AWAIT_SLEEP:
        await_sleep(vcpu_thread, other);
        break;
    case UCALL_STEAL_NS:
        request->answer = to_u64_or_zero(steal_read_ns(other->steal_fd));
        break;
    case UCALL_COUNT_PLE_EXITS:
        request->answer = to_u64_or_zero(vcpu_thread_pause_exits(vcpu_thread));
        break;
    case UCALL_SCHED_BATCH:
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
        break;
    case UCALL_STATISTIC:
        request->answer = read_statistic(attempt, other, detail);
        break;
    case UCALL_SIPI_STARTS:
        request->answer = count_starts(vcpu_thread, other, (uint8_t)detail);
        break;
    case UCALL_PAUSE:
        pause_one(vcpu_thread, other);
        break;
    case UCALL_RESUME:
        resume_one(other);
        break;
    case UCALL_RESTORE:
        restore(attempt, vcpu_thread,
                argument < RESTORES ? (enum restore)argument : RESTORE_NOTHING,
                detail == THEN_KICK);
        break;
    case UCALL_KNOWN_BUG:
        set_known_bug(attempt, argument < BUGS ? (enum bug)argument : BUG_NONE);
        break;
    case UCALL_NOISY:
        attempt->may_be_noise = true;
        break;
    case UCALL_INCONCLUSIVE:
        skip_inconclusive(attempt, "noise spoilt every round");
        break;
    case UCALL_SERVE:
        if (attempt->check->serve)
            request->answer = attempt->check->serve(attempt, vcpu_thread, argument);
        break;
    }
    if (attempt->outcome.kind != OUTCOME_PASS && vcpu_thread->id == 0)
        vcpu_stop(vcpu_thread->vcpu); /* The outcome is decided, so the guest need not go on. */
}
