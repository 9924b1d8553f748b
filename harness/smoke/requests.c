/* Answers a guest's requests, on the thread of the vCPU that asks. */
#include "harness/smoke/check.h"

#include <unistd.h>

/* So many returns in a row show that a vCPU's halts do not block. */
enum { RESTLESS_HALTS = 16 };

/* Where /proc is not mounted, a vCPU that stays halted for this many naps is taken to sleep. */
enum { BLIND_NAPS = 200 };

/* The session's end cuts it short, with a signal. */
static void nap(uint64_t ns)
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

static uint64_t await_halt(const struct runner *asker, const struct runner *sleeper)
{
    const struct worker *worker = sleeper->worker;
    uint64_t first = shared_load(&worker->counts[COUNTER_HALTS]);
    uint64_t halts = first;

    for (int naps = 0; halts < first + RESTLESS_HALTS && !asker->vcpu->stopping; naps++) {
        uint64_t halt_tsc = shared_load(&worker->halt_tsc);
        bool is_asleep = halt_tsc && seems_asleep(sleeper, naps);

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

void answer_request(struct runner *runner, uint32_t address)
{
    const struct guest *guest = runner->guest;
    struct request *request = vm_pointer(&guest->vm, address, sizeof *request);

    if (!request || address % _Alignof(struct request))
        return;

    uint64_t argument = shared_load(&request->argument);
    const struct runner *other = &guest->runners[argument % guest->job->vcpus];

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
        request->answer = count_of(steal_read_ns(runner->steal_fd));
        break;
    case ASK_PAUSE_EXITS:
        request->answer = count_of(runner_pause_exits(runner));
        break;
    case ASK_SCHED_BATCH:
        sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
        break;
    }
}
