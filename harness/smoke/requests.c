/* Answers a guest's requests, on the thread of the vCPU that asks. */
#include "harness/session/pause.h"
#include "harness/smoke/check.h"
#include "vmm/snapshot.h"

#include <string.h>
#include <unistd.h>

/* So many returns in a row show that a vCPU's halts do not block. */
enum { RESTLESS_HALTS = 16 };

/* Where /proc is not mounted, a vCPU that stays halted for this many naps is taken to sleep. */
enum { BLIND_NAPS = 200 };

#define LONGER_THAN_A_POLL_NS (100 * MS_NS)

void nap(uint64_t ns)
{
    struct timespec length = {(time_t)(ns / SECOND_NS), (long)(ns % SECOND_NS)};

    nanosleep(&length, NULL);
}

static bool seems_asleep(const struct runner *runner, int naps)
{
    if (runner_is_asleep(runner))
        return true;
    return naps >= BLIND_NAPS && access("/proc/self/task", F_OK) < 0;
}

static void await_sleep(const struct runner *asker, const struct runner *sleeper)
{
    for (int naps = 0; !seems_asleep(sleeper, naps) && !asker->vcpu->stopping; naps++)
        nap(NAP_NS);
}

/* With the idle-HLT intercept, a vCPU with a blocked NMI halts in the processor and not in KVM. */
static bool halts_in_processor(const struct runner *sleeper, uint64_t cpu_before_ns)
{
    return host_may_halt_in_processor(sleeper->session->host) &&
           runner_cpu_ns(sleeper) > cpu_before_ns + LONGER_THAN_A_POLL_NS;
}

static uint64_t await_halt(const struct runner *asker, const struct runner *sleeper)
{
    const struct worker *worker = sleeper->worker;
    uint64_t first = shared_load(&worker->counts[COUNTER_HALTS]);
    uint64_t halts = first;
    uint64_t cpu_before_ns = runner_cpu_ns(sleeper);

    for (int naps = 0; halts < first + RESTLESS_HALTS && !asker->vcpu->stopping; naps++) {
        uint64_t halt_tsc = shared_load(&worker->halt_tsc);
        bool is_asleep =
            halt_tsc && (seems_asleep(sleeper, naps) || halts_in_processor(sleeper, cpu_before_ns));

        halts = shared_load(&worker->counts[COUNTER_HALTS]);
        if (is_asleep && shared_load(&worker->halt_tsc) == halt_tsc)
            break;
        nap(NAP_NS);
    }
    return halts - 1;
}

static uint64_t count_of(double value)
{
    return value > 0 ? (uint64_t)value : 0;
}

static uint64_t read_statistic(struct attempt *attempt, const struct runner *runner,
                               uint64_t name_address)
{
    enum { NAME_BYTES = 48 };
    const char *name = vm_pointer(&runner->guest->vm, name_address, NAME_BYTES);

    return stat_now(attempt, runner, short_text("%.*s", NAME_BYTES, name ? name : "").text);
}

static uint64_t count_starts(const struct runner *asker, const struct runner *sleeper,
                             uint8_t vector)
{
    enum { PAGE_BYTES = 4096, COUNTER_AT = 0x100 };
    /* Real mode: inc word [cs:COUNTER_AT]; hlt; jmp back. */
    static const uint8_t code[] = {0x2e, 0xff, 0x06, 0x00, 0x01, 0xf4, 0xeb, 0xf8};
    uint8_t *page = vm_pointer(&asker->guest->vm, (uint64_t)vector * PAGE_BYTES, PAGE_BYTES);

    if (!*page)
        memcpy(page, code, sizeof code);
    await_sleep(asker, sleeper);
    return shared_load(&page[COUNTER_AT]);
}

static void restore(struct attempt *attempt, struct runner *asker, enum restore how, bool then_kick)
{
    struct vm *vm = &asker->guest->vm;
    struct error error;

    if (!pause_all(asker))
        return;
    if (how != RESTORE_NOTHING) {
        AUTO_SNAPSHOT struct snapshot snapshot = {0};
        bool is_in_place = how == RESTORE_IN_PLACE;

        attempt->since =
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
    resume_all(asker);
}

void answer_request(struct runner *runner, uint32_t address)
{
    const struct guest *guest = runner->guest;
    struct attempt *attempt = runner->session->plan.context;
    struct request *request = vm_pointer(&guest->vm, address, sizeof *request);

    if (!request || address % _Alignof(struct request))
        return;

    uint64_t argument = shared_load(&request->argument);
    uint64_t detail = shared_load(&request->detail);
    struct runner *other = &guest->runners[argument % guest->job->vcpus];

    switch (request->question) {
    case ASK_SLEEP:
        nap(argument);
        break;
    case ASK_WAKES:
        request->answer = await_halt(runner, other);
        break;
    case ASK_AWAIT_SLEEP:
        await_sleep(runner, other);
        break;
    case ASK_STEAL_NS:
        request->answer = count_of(steal_read_ns(other->steal_fd));
        break;
    case ASK_PAUSE_EXITS:
        request->answer = count_of(runner_pause_exits(runner));
        break;
    case ASK_SCHED_BATCH:
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
        break;
    case ASK_STATISTIC:
        request->answer = read_statistic(attempt, other, detail);
        break;
    case ASK_STARTS:
        request->answer = count_starts(runner, other, (uint8_t)detail);
        break;
    case ASK_PAUSE:
        pause_one(runner, other);
        break;
    case ASK_RESUME:
        resume_one(other);
        break;
    case ASK_RESTORE:
        restore(attempt, runner, argument < RESTORES ? (enum restore)argument : RESTORE_NOTHING,
                detail == THEN_KICK);
        break;
    case ASK_BLAME:
        blame(attempt, argument < BUGS ? (enum bug)argument : BUG_NONE);
        break;
    case ASK_NOISY:
        attempt->may_be_noise = true;
        break;
    case ASK_INCONCLUSIVE:
        skip_inconclusive(attempt, "noise spoilt every round");
        break;
    case ASK_SERVE:
        if (attempt->check->serve)
            request->answer = attempt->check->serve(attempt, runner, argument);
        break;
    }
    if (attempt->outcome.kind != OUTCOME_PASS && runner->id == 0)
        vcpu_stop(runner->vcpu); /* the guest has nothing more to show */
}
