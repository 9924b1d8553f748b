/*
 * A TLB shootdown, modelled on Linux's. An operation increments a mapping's generation under a
 * lock, interrupts other vCPUs, and spins until each has answered. A vCPU's copy of the generation
 * stands for its TLB. Linux's two remedies for a preempted target are tunables.
 */
#include "guest/workloads/shootdown.h"

#include "guest/builtin.h"
#include "guest/machine.h"

enum { GENERATION }; /* in the lock's data */
enum { PV_IPI_IDS = 128 };

/*
 * An IPI counts as lost if its running target has not taken it after LOST_AFTER_POLLS polls, which
 * take tens of milliseconds.
 */
enum { LOST_AFTER_POLLS = 1 << 26, SPINS_BETWEEN_CHECKS = 1 << 12 };

static size_t shootdown_bytes(uint32_t vcpus)
{
    return vcpus * (sizeof(struct mailbox) + vcpus * sizeof(struct awaited) + CACHE_LINE);
}

static struct awaited *awaited_list_of(const struct worker *worker)
{
    size_t stride = worker->cpu.count + CACHE_LINE / sizeof(struct awaited);

    return (struct awaited *)mailbox_of(worker, worker->cpu.count) + worker->cpu.id * stride;
}

static void raise_to(uint64_t *shared, uint64_t value)
{
    uint64_t seen = shared_load(shared);

    while (seen < value && !shared_cas(shared, seen, value))
        seen = shared_load(shared);
}

/*
 * The handler increments `taken` before it loads the generation. A sender that read `taken` before
 * the increment relies on this IPI. That sender had already stored its generation, so a load after
 * the increment sees it.
 */
static void take_ipi(struct worker *worker)
{
    struct mailbox *self = mailbox_of(worker, worker->cpu.id);
    uint64_t taken = shared_add(&self->taken, 1) + 1;

    if (taken != shared_load(&self->claimed))
        count_up(&worker->violations); /* No vCPU sent this IPI. */
    shared_store(&self->cached, shared_load(&worker->arena.locks[0].data[GENERATION]));
    shared_store(&self->answered, taken);
    worker_end_interrupt(worker);
}

/*
 * Only an IPI's target can tell a lost IPI from a slow one, because only the target knows that it
 * is running.
 */
static void check_for_lost_ipi(struct worker *worker)
{
    const struct mailbox *self = mailbox_of(worker, worker->cpu.id);
    uint64_t sent = shared_load(&self->sent);

    for (uint32_t polls = 0; shared_load(&self->taken) < sent; polls++)
        if (polls == LOST_AFTER_POLLS)
            cpu_fail_comparison(&worker->cpu, "an IPI was lost: expected as many taken as sent",
                                shared_load(&self->taken), sent);
}

/*
 * KVM does a deferred flush before the vCPU runs again, and clears ABI_FLUSH_TLB then. So a running
 * vCPU must never see that bit in its own preempted byte.
 */
static void check_for_stale_generation(struct worker *worker)
{
    const struct mailbox *self = mailbox_of(worker, worker->cpu.id);
    uint64_t required = shared_load(&self->required);
    uint8_t byte = shared_load(machine_preempted_byte(worker->machine, worker->cpu.id));

    if (shared_load(&self->cached) < required || byte & ABI_FLUSH_TLB)
        count_up(&worker->violations);
}

static uint64_t change_mapping(struct worker *worker)
{
    struct guarded *mapping = acquire(worker, 0);
    uint64_t generation = mapping->data[GENERATION] + 1;

    do_work(worker->job->hold_count);
    shared_store(&mapping->data[GENERATION], generation);
    release(worker, 0);
    /* Order the store of the generation before any load from a mailbox or a preempted byte. */
    shared_fence();
    return generation;
}

static bool defer_flush(struct worker *worker, uint32_t id)
{
    uint8_t *byte = machine_preempted_byte(worker->machine, id);
    uint8_t seen = shared_load(byte);

    return seen & ABI_PREEMPTED && shared_cas(byte, seen, seen | ABI_FLUSH_TLB);
}

/*
 * Chooses consecutive vCPUs as targets, starting from a random one. Fills `list` with those that
 * must answer, and returns their number.
 */
static uint32_t choose_targets(struct worker *worker, struct awaited *list)
{
    uint32_t others = worker->cpu.count - 1;
    uint64_t most = workload_tunable(worker, SHOOTDOWN_TARGETS);
    uint32_t targets = most && most < others ? (uint32_t)most : others;
    uint32_t first = targets < others ? random_below(&worker->random, others) : 0;
    uint32_t count = 0;

    for (uint32_t i = 0; i < targets; i++) {
        uint32_t among_others = (first + i) % others;
        uint32_t id = among_others + (among_others >= worker->cpu.id);
        struct mailbox *target = mailbox_of(worker, id);

        if (workload_tunable(worker, SHOOTDOWN_DEFER) && defer_flush(worker, id)) {
            count_up(&worker->counts[COUNTER_DEFERRED_FLUSHES]);
            continue;
        }

        uint64_t taken = shared_load(&target->taken);
        bool is_ours = shared_cas(&target->claimed, taken, taken + 1);

        list[count++] = (struct awaited){id, is_ours, taken + 1};
    }
    return count;
}

static void send_by_hypercall(struct worker *worker, const struct awaited *list, uint32_t count)
{
    for (uint32_t i = 0; i < count;) {
        uint32_t first_id = list[i].id;
        unsigned __int128 targets = 0;

        for (; i < count && list[i].id - first_id < PV_IPI_IDS; i++)
            targets |= (unsigned __int128)list[i].is_ours << (list[i].id - first_id);
        if (targets)
            worker_send_ipis(worker, first_id, targets);
    }
}

static void send(struct worker *worker, const struct awaited *list, uint32_t count)
{
    if (worker->job->sends_pv_ipis)
        send_by_hypercall(worker, list, count);
    for (const struct awaited *one = list; one < list + count; one++) {
        if (one->is_ours && !worker->job->sends_pv_ipis)
            worker_send_ipi(worker, one->id);
        if (one->is_ours)
            raise_to(&mailbox_of(worker, one->id)->sent, one->ipi);
    }
}

/* Yields only once, to the first target that is preempted, as Linux does. */
static void yield_to_a_target(struct worker *worker, const struct awaited *list, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        if (cpu_is_preempted(&worker->cpu, list[i].id)) {
            cpu_yield(&worker->cpu, list[i].id);
            return;
        }
    }
}

static void await_answer(struct worker *worker, struct awaited awaited, uint64_t generation)
{
    struct mailbox *target = mailbox_of(worker, awaited.id);

    for (uint32_t spins = 1; shared_load(&target->answered) < awaited.ipi; spins++) {
        if (shared_load(&target->has_left))
            return;
        if (spins % SPINS_BETWEEN_CHECKS == 0)
            check_for_lost_ipi(worker);
        cpu_relax();
    }
    raise_to(&target->required, generation);
}

static void shootdown_step(struct worker *worker)
{
    struct awaited *list = awaited_list_of(worker);
    uint64_t generation = change_mapping(worker);

    shared_store(&worker->began_tsc[TIMED_SHOOTDOWN], cpu_clock());

    uint32_t count = choose_targets(worker, list);

    send(worker, list, count);
    if (workload_tunable(worker, SHOOTDOWN_YIELD))
        yield_to_a_target(worker, list, count);
    for (uint32_t i = 0; i < count; i++) {
        await_answer(worker, list[i], generation);
        if (worker->job->log_capacity)
            recorder_answered(worker, list[i].id);
    }
    worker_end_timing(worker, TIMED_SHOOTDOWN, worker_window(worker), cpu_clock());
    check_for_lost_ipi(worker);
    check_for_stale_generation(worker);
    do_work(worker->job->think_count);
}

static void shootdown_leave(struct worker *worker)
{
    check_for_lost_ipi(worker);
    shared_store(&mailbox_of(worker, worker->cpu.id)->has_left, true);
}

static uint64_t shootdown_check(const struct audit *audit)
{
    const struct mailbox *mailboxes = audit->data;
    uint64_t generation = audit->locks[0].data[GENERATION];
    uint64_t wrong = audit_excess(generation, audit->acquisitions, audit->cut_short);

    for (const struct mailbox *one = mailboxes; one < mailboxes + audit->vcpus; one++) {
        wrong += one->cached < one->required;
        wrong += one->claimed - one->taken > 1;
    }
    return wrong;
}

const struct workload workload_shootdown = {
    .name = "shootdown",
    .summary = "IPIs and a spin for their answers, as in a TLB shootdown",
    .invariant = "no vCPU works on with a stale generation, and each IPI arrives once",
    .lock_count = 1,
    .tunables =
        {
            [SHOOTDOWN_TARGETS] = {"targets", TUNE_COUNT, "0",
                                   "the most vCPUs to interrupt; 0 is all the others"},
            [SHOOTDOWN_YIELD] = {"ipi-yield", TUNE_SWITCH, "off", "yield to a preempted target"},
            [SHOOTDOWN_DEFER] = {"defer-flush", TUNE_SWITCH, "off",
                                 "skip a preempted target, and have KVM flush it"},
        },
    .bytes = shootdown_bytes,
    .step = shootdown_step,
    .take_ipi = take_ipi,
    .leave = shootdown_leave,
    .check = shootdown_check,
};
WORKLOAD_REGISTER(workload_shootdown);
