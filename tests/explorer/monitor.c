/* Runs the vCPUs' programs, and watches the lock from outside for each thing that can go wrong. */
#include "tests/explorer/machine.h"

void monitor_begin(void)
{
    const struct setup *setup = machine.setup;

    for (int lock = 0; lock < SIM_LOCKS && setup->type->init; lock++)
        setup->type->init(machine.locks[lock], setup->first_ticket);
    for (unsigned cpu = 0; cpu < machine.cpu_count; cpu++)
        for (const char *step = setup->programs[cpu]; *step; step++)
            machine.watches[0].uses_left += *step == 'A' || *step == 'T';
}

/*
 * A vCPU joins when an atomic of its first changes the lock, and is queued once it then waits. FIFO
 * means that nobody gets the lock ahead of a vCPU that was queued when it joined.
 */
void monitor_saw_access(unsigned cpu, const void *address, bool changed_it)
{
    size_t lock = ((uintptr_t)address - (uintptr_t)machine.locks) / LOCK_BYTES;

    if (lock >= SIM_LOCKS)
        return;

    struct watch *watch = &machine.watches[lock];

    if (watch->freed_by && watch->freed_by != (int)cpu + 1)
        sim_fail("an unlock touched the lock after its release, when its last user had freed it");
    if (changed_it && machine.threads[cpu].acquiring == (int)lock && !(watch->joined >> cpu & 1)) {
        watch->joined |= 1U << cpu;
        watch->ahead[cpu] = machine.setup->expects_fifo ? watch->queued : 0;
    }
}

/* A holder counts as one until its unlock first writes something. */
void monitor_saw_write(void)
{
    int lock = machine.threads[machine.current].releasing;

    if (lock != NO_LOCK)
        machine.watches[lock].holders &= ~(1U << machine.current);
}

void monitor_saw_wait(void)
{
    int lock = machine.threads[machine.current].acquiring;

    if (lock != NO_LOCK)
        machine.watches[lock].queued |= machine.watches[lock].joined & 1U << machine.current;
}

static void stop_waiting(struct watch *watch, unsigned cpu)
{
    watch->joined &= ~(1U << cpu);
    watch->queued &= ~(1U << cpu);
    watch->ahead[cpu] = 0;
    for (unsigned other = 0; other < machine.cpu_count; other++)
        watch->ahead[other] &= ~(1U << cpu);
    watch->uses_left--;
}

static bool take(int lock, bool tries)
{
    unsigned cpu = machine.current;
    struct thread *thread = &machine.threads[cpu];
    struct watch *watch = &machine.watches[lock];
    const struct lock_type *type = machine.setup->type;
    int interrupted = thread->acquiring;
    bool got = true;

    thread->acquiring = lock;
    if (tries)
        got = type->trylock(machine.locks[lock], &machine.cpus[cpu]);
    else
        type->lock(machine.locks[lock], &machine.cpus[cpu]);
    thread->acquiring = interrupted;
    if (got && watch->holders)
        sim_fail(tries ? "trylock succeeded on a held lock" : "two vCPUs hold the lock");
    if (got && watch->ahead[cpu])
        sim_fail("a vCPU passed a queued waiter, but the lock claims FIFO");
    stop_waiting(watch, cpu);
    if (!got)
        return false;
    NARRATE("vCPU %u HAS lock %d\n", cpu, lock);
    watch->holders |= 1U << cpu;
    thread->stuck_count = thread->idle_spins = 0;
    thread->view.acquisitions++;
    thread->view.last_turn = ++machine.turns;
    if (!type->is_locked(machine.locks[lock]))
        sim_fail("is_locked says no to the holder");
    return true;
}

static void give_back(int lock)
{
    unsigned cpu = machine.current;
    struct watch *watch = &machine.watches[lock];
    bool is_last_user = lock == 0 && watch->uses_left == 0;
    int interrupted = machine.threads[cpu].releasing;

    machine.threads[cpu].releasing = lock;
    machine.setup->type->unlock(machine.locks[lock], &machine.cpus[cpu]);
    monitor_saw_write();
    machine.threads[cpu].releasing = interrupted;
    NARRATE("vCPU %u has released lock %d\n", cpu, lock);
    machine.threads[cpu].view.releases++;
    if (is_last_user)
        watch->freed_by = (int8_t)(cpu + 1);
}

void monitor_run_handler(void)
{
    struct thread *thread = &machine.threads[machine.current];

    thread->in_handler = true;
    take(1, false);
    give_back(1);
    thread->in_handler = false;
}

void monitor_nest(void)
{
    struct thread *thread = &machine.threads[machine.current];
    int lock = thread->acquiring;

    if (lock == NO_LOCK || !(thread->nests_in >> lock & 1))
        return;
    NARRATE("vCPU %u is interrupted\n", machine.current);
    thread->nests_in &= ~(1U << lock);
    thread->history = mix(thread->history, MOVE_TICK);
    take(lock + 1, false);
    give_back(lock + 1);
}

void monitor_run_program(const char *program)
{
    for (; *program; program++) {
        if (*program >= 'A' && *program <= 'E')
            take(*program - 'A', false);
        else if (*program >= 'a' && *program <= 'e')
            give_back(*program - 'a');
        else if (*program == 'H')
            monitor_run_handler();
        else if (*program == 'N')
            machine.threads[machine.current].nests_in = (1U << (SIM_LOCKS - 1)) - 1;
        else if (take(0, true))
            give_back(0);
    }
}

/* When all is over, the lock must be as good as new. */
void monitor_check_idle(void)
{
    flush_all();
    machine.watches[0].freed_by = 0;
    if (machine.setup->type->is_locked(machine.locks[0]))
        sim_fail("is_locked says yes when nobody holds or awaits the lock");
    else if (!take(0, true))
        sim_fail("trylock fails on an idle lock");
}
