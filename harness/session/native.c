/* The machine for --native: the worker runs on its host thread and calls the host directly. */
#include "guest/machine.h"
#include "harness/session/runner.h"

enum runner_end native_run(struct runner *runner)
{
    /* A lock's loops hold nothing that needs releasing, so a jump can end them anywhere. */
    if (sigsetjmp(runner->stop_point, 1))
        return runner->end;
    worker_main(runner->guest->arena.header, runner->id, runner);
    runner->can_jump = 0;
    return RUNNER_DONE;
}

static _Noreturn void jump_out(struct runner *runner, enum runner_end end)
{
    runner->can_jump = 0;
    runner->end = end;
    siglongjmp(runner->stop_point, 1);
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

void machine_halt(void *machine, bool let_ticks_in)
{
    const struct runner *runner = machine;

    (void)let_ticks_in;
    latch_halt(&runner->guest->latches[runner->id], runner->session->plan.vm.halt_poll_ns);
}

void machine_kick(void *machine, uint32_t id)
{
    const struct runner *runner = machine;

    latch_kick(runner->guest->latches, runner->session->plan.job.vcpus, id);
}

void machine_yield(void *machine, uint32_t id)
{
    const struct runner *runner = machine;

    latch_yield(runner->session->plan.job.vcpus, id);
}

bool machine_is_preempted(const void *machine, uint32_t id)
{
    (void)machine;
    (void)id;
    return false;
}

uint64_t machine_steal_ns(const void *machine)
{
    (void)machine;
    return 0;
}

void machine_set_timer(void *machine, uint32_t period_ns, bool repeat)
{
    (void)period_ns;
    (void)repeat;
    machine_fail(machine, "host threads have no ticks", __builtin_return_address(0));
}

void machine_mask_ticks(void *machine, bool masked)
{
    (void)masked;
    machine_set_timer(machine, 0, false);
}

void machine_fail(void *machine, const char *text, const void *rip)
{
    struct runner *runner = machine;

    runner->can_jump = 0;
    error_set(&runner->fault, ERROR_BROKE, "assertion failed at RIP %p: %s", rip, text);
    jump_out(runner, RUNNER_FAULT);
}
