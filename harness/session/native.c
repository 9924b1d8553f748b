/* The back end for --native: the worker runs on its host thread and calls the host directly. */
#include "guest/machine.h"
#include "harness/base/memory.h"
#include "harness/session/backend.h"
#include "harness/session/runner.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <sys/mman.h>

static void *create_guest(struct session *session, struct guest *guest, size_t bytes,
                          struct error *error)
{
    size_t latch_bytes = guest->job->vcpus * sizeof *guest->latches;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

    (void)session;
    if (memory == MAP_FAILED) {
        error_from_call(error, "mapping memory", errno);
        return NULL;
    }
    madvise(memory, bytes, MADV_NOHUGEPAGE);
    guest->latches = or_exit(aligned_alloc(CACHE_LINE, latch_bytes));
    memset(guest->latches, 0, latch_bytes);
    return memory;
}

static void destroy_guest(struct guest *guest)
{
    munmap(guest->arena.header, guest->arena.bytes);
    free(guest->latches);
}

/* The one descriptor is the thread's schedstat. */
const struct backend native_backend = {.descriptors_per_vcpu = 1,
                                       .create_guest = create_guest,
                                       .destroy_guest = destroy_guest,
                                       .run = session_supervise};

static _Thread_local struct cpu *current;

struct cpu *cpu_current(void)
{
    return current;
}

enum runner_end native_run(struct runner *runner)
{
    current = &runner->worker->cpu;
    /* A lock's loops hold nothing that needs releasing, so a jump can end them anywhere. */
    switch (sigsetjmp(runner->stop_point, 1)) {
    case RUNNER_STOPPED:
        return RUNNER_STOPPED;
    case RUNNER_FAULT:
        return RUNNER_FAULT;
    }
    worker_main(runner->guest->arena.header, runner->id, runner);
    runner->can_jump = 0;
    return RUNNER_DONE;
}

static _Noreturn void jump_out(struct runner *runner, enum runner_end end)
{
    runner->can_jump = 0;
    siglongjmp(runner->stop_point, (int)end);
}

void native_stop(struct runner *runner)
{
    if (runner->can_jump)
        jump_out(runner, RUNNER_STOPPED);
}

void machine_ready(void *machine)
{
    struct runner *runner = machine;

    runner_start(runner);
    runner->can_jump = 1;
    thread_alarm_now(&runner->thread); /* a stop may have come while it could not jump */
}

void machine_halt(void *machine, bool let_interrupts_in)
{
    const struct runner *runner = machine;

    (void)let_interrupts_in;
    latch_halt(&runner->guest->latches[runner->id], runner->session->plan.vm.halt_poll_ns,
               runner->halt_limit_ns);
}

void machine_kick(void *machine, uint32_t id)
{
    const struct runner *runner = machine;

    latch_kick(runner->guest->latches, runner->guest->job->vcpus, id);
}

void machine_yield(void *machine, uint32_t id)
{
    const struct runner *runner = machine;

    latch_yield(runner->guest->job->vcpus, id);
}

void machine_limit_halts(void *machine, uint32_t ns)
{
    ((struct runner *)machine)->halt_limit_ns = ns;
}

uint8_t *machine_preempted_byte(void *machine, uint32_t id)
{
    static uint8_t never_set;

    (void)machine;
    (void)id;
    return &never_set;
}

uint64_t machine_steal_ns(void *machine)
{
    const struct runner *runner = machine;
    double steal_ns = steal_read_ns(runner->steal_fd);

    return isnan(steal_ns) ? 0 : (uint64_t)steal_ns;
}

void machine_send_ipis(void *machine, uint32_t first_id, unsigned __int128 targets)
{
    (void)first_id;
    (void)targets;
    machine_fail(machine, "host threads have no IPIs", __builtin_return_address(0), NULL);
}

void machine_halt_unless(void *machine, const uint64_t *word, uint64_t value)
{
    (void)word;
    (void)value;
    machine_fail(machine, "host threads have no NMIs", __builtin_return_address(0), NULL);
}

void machine_write_msr(void *machine, uint32_t msr, uint64_t value)
{
    (void)msr;
    (void)value;
    machine_fail(machine, "host threads have no MSRs", __builtin_return_address(0), NULL);
}

void machine_mask_interrupts(void *machine, bool masked)
{
    (void)masked;
    machine_fail(machine, "host threads have no interrupts", __builtin_return_address(0), NULL);
}

void machine_fail(void *machine, const char *text, const void *rip, const uint64_t *values)
{
    struct runner *runner = machine;
    struct short_text seen = {""};

    runner->can_jump = 0;
    if (values)
        seen = short_text(", but saw %" PRId64 " and %" PRId64, (int64_t)values[0],
                          (int64_t)values[1]);
    error_set(&runner->fault, ERROR_BROKE, "assertion failed at RIP %p: %s%s", rip, text,
              seen.text);
    jump_out(runner, RUNNER_FAULT);
}
