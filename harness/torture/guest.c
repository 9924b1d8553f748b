/*
 * Torture's guest. No tick runs, and each halt has one wake-up, so a vCPU that loses its wake-up
 * sleeps for ever. Interrupts are masked except where a wait lets them in.
 */
#include "guest/builtin.h"
#include "harness/torture/waits.h"

enum { SPINS_BEFORE_YIELD = 4, MAX_JITTER_CYCLES = 4096 };

static struct waiter *waiter_of(const struct worker *worker, uint32_t id)
{
    return &((struct waits *)worker->arena.data)->waiters[id];
}

static const struct lock_type *lock_of(const struct worker *worker)
{
    return uses_pv_ticket(worker->cpu.id) ? &lock_pv_ticket : &lock_pv_qspinlock;
}

/* Spins at first and then yields, because the awaited thread may need this pCPU. */
static void give_way(struct worker *worker, uint32_t tries)
{
    if (tries < SPINS_BEFORE_YIELD)
        cpu_relax();
    else
        hc_port(ABI_PORT_YIELD, partner_of(worker->cpu.id));
}

static void await_step(struct worker *worker, const struct waiter *waiter, enum step step,
                       uint64_t number)
{
    for (uint32_t tries = 0; !has_reached(waiter, step, number); tries++)
        give_way(worker, tries);
}

static void jitter(struct worker *worker)
{
    cpu_delay(random_below(&worker->random, MAX_JITTER_CYCLES));
}

/*
 * A restore can repeat an interrupt, and the VMM sends some of its own. Such interrupts must not
 * end a wait.
 */
static void note_interrupt(struct worker *worker, bool is_awaited, enum step from)
{
    struct waiter *self = waiter_of(worker, worker->cpu.id);
    uint64_t number = self->reached[STEP_ANNOUNCED];

    if (is_awaited && has_reached(self, from, number))
        reach(self, STEP_INTERRUPTED, number);
}

static enum waker awaited(const struct worker *worker)
{
    return waiter_of(worker, worker->cpu.id)->wait.waker;
}

static void take_ipi(struct worker *worker)
{
    enum waker waker = awaited(worker);

    note_interrupt(worker, waker == BY_IPI || waker == BY_PV_IPI || waker == BY_MSI, STEP_SENDING);
    worker_end_interrupt(worker);
}

static void take_timer(struct worker *worker)
{
    note_interrupt(worker, awaited(worker) == BY_TIMER, STEP_IN_GAP);
    worker_end_interrupt(worker);
}

static void take_nmi(struct worker *worker)
{
    note_interrupt(worker, awaited(worker) == BY_NMI, STEP_SENDING);
}

static void take_from_host(struct worker *worker)
{
    take_page_token(worker, &waiter_of(worker, worker->cpu.id)->reader);
}

static enum waker draw_waker(const struct waits *waits, uint64_t *random)
{
    static const enum waker mix[] = {BY_KICK, BY_KICK, BY_KICK,  BY_KICK,   BY_LOCK,
                                     BY_LOCK, BY_IPI,  BY_IPI,   BY_PV_IPI, BY_MSI,
                                     BY_NMI,  BY_NMI,  BY_TIMER, BY_TIMER};
    enum waker waker = mix[random_below(random, sizeof mix / sizeof *mix)];

    if (waits->suspect != NO_WAKER && random_below(random, 4))
        return waits->suspect;
    return waker == BY_PV_IPI && !waits->has_pv_ipi ? BY_IPI : waker;
}

/*
 * Chooses and publishes the next wait. A held wait's timer runs for 1 to 32 ms, so that it can
 * outlast events. Other timers run for 1 to 32 us.
 */
static void announce(struct worker *worker, struct waiter *self)
{
    const struct waits *waits = worker->arena.data;
    struct wait wait = {.waker = shared_load(&waits->burst),
                        .timing = SENT_RACING,
                        .is_held = shared_swap(&self->holds_next, 0)};

    if (wait.waker == NO_WAKER || wait.is_held) {
        wait.waker = draw_waker(waits, &worker->random);
        wait.timing = random_below(&worker->random, TIMINGS);
    }

    bool may_mask = ends_by_kick(wait.waker) || wait.waker == BY_NMI;

    wait.has_interrupts_on = !may_mask || random_below(&worker->random, 2);
    wait.timer_ns = (wait.is_held ? 1000000U : 1000U) << random_below(&worker->random, 6);
    self->wait = wait;
    reach(self, STEP_ANNOUNCED, self->reached[STEP_ANNOUNCED] + 1);
    if (wait.is_held)
        shared_store(&self->held, self->reached[STEP_ANNOUNCED]);
}

static void send(struct worker *worker, uint32_t id, enum waker waker)
{
    if (waker == BY_KICK)
        cpu_kick(&worker->cpu, id);
    else if (waker == BY_LOCK)
        lock_of(worker)->unlock(waiter_of(worker, id)->lock, &worker->cpu);
    else if (waker == BY_IPI)
        worker_send_ipi(worker, id);
    else if (waker == BY_PV_IPI)
        worker_send_ipis(worker, id, 1);
    else if (waker == BY_MSI)
        ucall(UCALL_SERVE, id);
    else if (waker == BY_NMI)
        send_to(worker, id, APIC_NMI);
}

static void wake_partner(struct worker *worker)
{
    uint32_t id = partner_of(worker->cpu.id);
    struct waiter *partner = waiter_of(worker, id);
    uint64_t number = partner->reached[STEP_SENT] + 1;

    await_step(worker, partner, STEP_ANNOUNCED, number);

    struct wait wait = partner->wait;

    if (wait.waker == BY_LOCK)
        lock_of(worker)->lock(partner->lock, &worker->cpu);
    reach(partner, STEP_PREPARED, number);
    if (wait.is_held)
        await_step(worker, partner, STEP_MAY_SEND, number);
    else if (wait.timing == SENT_LATE)
        await_step(worker, partner, STEP_HALTING, number);
    else if (wait.waker == BY_LOCK) /* An earlier unlock would have nobody to kick. */
        await_step(worker, partner, STEP_IN_GAP, number);
    jitter(worker);
    reach(partner, STEP_SENDING, number);
    send(worker, id, wait.waker);
    reach(partner, STEP_SENT, number);
}

/* KVM must keep a kick, whichever interrupts arrive during the gap. */
static void stay_in_gap(struct worker *worker, struct waiter *self, uint64_t number)
{
    struct waits *waits = worker->arena.data;
    bool lets_interrupts_in = self->wait.has_interrupts_on && ends_by_kick(self->wait.waker);

    for (uint32_t tries = 0; !has_reached(self, STEP_MAY_HALT, number); tries++) {
        read_page_if_asked(worker, &self->reader, &waits->buffer);
        machine_mask_interrupts(worker->machine, !lets_interrupts_in);
        give_way(worker, tries);
    }
    machine_mask_interrupts(worker->machine, true);
}

/*
 * No HLT blocks while KVM waits to tell the guest of a page. Bochs never preempts a guest that then
 * halts again and again with interrupts off, so the guest yields.
 */
static void before_another_halt(struct worker *worker, struct waiter *self)
{
    if (++self->halts > SPINS_BEFORE_YIELD)
        give_way(worker, self->halts);
}

/*
 * Takes the waiter through its gap. This is also the worker's before_halt hook, so it runs in the
 * gap inside a lock's own code too.
 */
static void pass_gap(struct worker *worker)
{
    struct waiter *self = waiter_of(worker, worker->cpu.id);
    uint64_t number = self->reached[STEP_ANNOUNCED];

    if (has_reached(self, STEP_IN_GAP, number)) {
        before_another_halt(worker, self);
        return;
    }
    self->halts = 0;
    reach(self, STEP_IN_GAP, number);
    if (self->wait.waker == BY_TIMER)
        worker_set_timer(worker, self->wait.timer_ns, false);
    if (self->wait.is_held)
        stay_in_gap(worker, self, number);
    else if (self->wait.timing == SENT_EARLY)
        await_step(worker, self, STEP_SENT, number);
    else
        jitter(worker);
    reach(self, STEP_HALTING, number);
}

static void wait_for_lock(struct worker *worker, struct waiter *self, uint64_t number)
{
    await_step(worker, self, STEP_PREPARED, number);
    lock_of(worker)->lock(self->lock, &worker->cpu);
    CPU_ASSERT(&worker->cpu, has_reached(self, STEP_SENDING, number));
    lock_of(worker)->unlock(self->lock, &worker->cpu);
}

static void wait_for_kick(struct worker *worker, const struct waiter *self, uint64_t number)
{
    do
        cpu_halt(&worker->cpu);
    while (!has_reached(self, STEP_SENDING, number));
}

static void wait_for_nmi(struct worker *worker, struct waiter *self, uint64_t number)
{
    pass_gap(worker);
    machine_mask_interrupts(worker->machine, !self->wait.has_interrupts_on);
    while (!has_reached(self, STEP_INTERRUPTED, number)) {
        before_another_halt(worker, self);
        unblock_nmis();
        machine_halt_unless(worker->machine, &self->reached[STEP_INTERRUPTED], number);
    }
}

static void wait_for_interrupt(struct worker *worker, const struct waiter *self, uint64_t number)
{
    pass_gap(worker);
    while (!has_reached(self, STEP_INTERRUPTED, number))
        cpu_halt(&worker->cpu);
}

static void wait_for_wake(struct worker *worker, struct waiter *self)
{
    uint64_t number = self->reached[STEP_ANNOUNCED];
    enum waker waker = self->wait.waker;

    shared_store(&worker->takes_interrupts, self->wait.has_interrupts_on);
    if (waker == BY_LOCK)
        wait_for_lock(worker, self, number);
    else if (waker == BY_KICK)
        wait_for_kick(worker, self, number);
    else if (waker == BY_NMI)
        wait_for_nmi(worker, self, number);
    else
        wait_for_interrupt(worker, self, number);
    machine_mask_interrupts(worker->machine, true);
    reach(self, STEP_WOKEN, number);
    self->wakes[waker]++;
    /* A timer needs no partner, so the partner may not yet have read this wait. */
    await_step(worker, self, STEP_PREPARED, number);
}

GUEST_PROGRAM(torture_guest, struct waits)
{
    uint32_t id = worker->cpu.id;
    struct waiter *self = &data->waiters[id];

    if (id == 0) {
        ucall(UCALL_SERVE, 0);
        return;
    }
    machine_mask_interrupts(worker->machine, true);
    machine_write_msr(worker->machine, MSR_KVM_SYSTEM_TIME_NEW,
                      (uintptr_t)self->kvmclock | KVM_MSR_ENABLED);
    worker->handlers[INTERRUPT_IPI] = take_ipi;
    worker->handlers[INTERRUPT_TIMER] = take_timer;
    worker->handlers[INTERRUPT_NMI] = take_nmi;
    worker->handlers[INTERRUPT_HOST] = take_from_host;
    worker->before_halt = pass_gap;
    for (bool sends = id % 2;; sends = true) {
        announce(worker, self);
        if (sends)
            wake_partner(worker);
        wait_for_wake(worker, self);
    }
}
