/*
 * The VMM's side of an iteration. The VMM repeatedly holds one vCPU's wait, and causes a few
 * events. At random points among those events, it releases the wake-up and the HLT. The other pair
 * keeps running meanwhile.
 *
 * Some events end a halt, and would hide a wake-up that an earlier event had lost. So every vCPU
 * must have woken between two holds.
 */
#include "harness/torture/iteration.h"

#include "guest/builtin.h"
#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/session/internal.h"
#include "harness/session/pause.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

enum { MAX_PCPUS = 4, FEW_SPINS = 2, MAX_IN_HOLD = 5 };

#define SPARE_NS (60 * SECOND_NS)
#define LONGEST_BURST_NS (200 * MS_NS)

struct controller {
    struct iteration *iteration;
    struct event_env env;
    /* The events not yet drawn. Each is drawn once before any is drawn again. */
    uint64_t undrawn;
};

/*
 * The points of a hold are numbered. Event i begins after point 2i, and acts after point 2i + 1.
 * The last point follows all the events.
 */
struct hold {
    struct waiter *waiter;
    uint64_t number; /* The number of the wait that is held. */
    enum waker waker;
    size_t events[MAX_IN_HOLD];
    uint32_t count;
    uint32_t send_point, halt_point;
};

static uint32_t draw_below(struct controller *controller, uint32_t bound)
{
    return random_below(&controller->env.random, bound);
}

static size_t draw_event(struct controller *controller)
{
    size_t index;

    if (!controller->undrawn)
        controller->undrawn = controller->iteration->events;
    do
        index = draw_below(controller, (uint32_t)event_count);
    while (!(controller->undrawn & event_bit(index)));
    controller->undrawn &= ~event_bit(index);
    return index;
}

/*
 * A third of the holds have all their events between the wake-up and the HLT. Another third send
 * the wake-up in the middle of an event, and the rest use random points. A page-in has the longest
 * middle, in which KVM does the most, so it is chosen more often than the other events.
 */
static void plan_hold(struct controller *controller, struct hold *hold)
{
    enum { SENT_FIRST, SENT_IN_AN_EVENT, AT_RANDOM, PLANS };
    uint32_t plan = draw_below(controller, PLANS);
    uint64_t page_in = events_that_read(controller->iteration->events);
    bool pages_first = page_in && plan == SENT_IN_AN_EVENT && draw_below(controller, 3) == 0;

    hold->count = 1 + draw_below(controller, MAX_IN_HOLD);
    hold->events[0] = pages_first ? (size_t)__builtin_ctzll(page_in) : draw_event(controller);
    for (uint32_t i = 1; i < hold->count; i++)
        hold->events[i] = draw_event(controller);
    hold->send_point = plan == SENT_IN_AN_EVENT ? 1 : 0;
    hold->halt_point = 2 * hold->count;
    if (plan == AT_RANDOM) {
        hold->send_point = draw_below(controller, 2 * hold->count + 1);
        hold->halt_point = draw_below(controller, 2 * hold->count + 1);
    }
    for (uint32_t i = 0; i < hold->count; i++)
        if (events[hold->events[i]].reads_page && hold->halt_point <= 2 * i)
            hold->halt_point = 2 * i + 1;
}

__attribute__((format(printf, 2, 3))) static void log_step(struct iteration *iteration,
                                                           const char *format, ...)
{
    size_t used = strlen(iteration->last_hold);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(iteration->last_hold + used, sizeof iteration->last_hold - used, format, arguments);
    va_end(arguments);
}

static bool await_step(struct controller *controller, const struct hold *hold, enum step step)
{
    return watch_step(&controller->env, controller->env.target->id, step, hold->number,
                      &controller->iteration->loss);
}

static bool begin_hold(struct controller *controller, struct hold *hold)
{
    struct event_env *env = &controller->env;
    uint32_t id = 1 + draw_below(controller, WAITERS);

    env->target = &env->controller->guest->vcpu_threads[id];
    hold->waiter = &env->waits->waiters[id];

    uint64_t held_before = shared_load(&hold->waiter->held);

    shared_store(&hold->waiter->holds_next, true);
    if (!watch_count(env, id, &hold->waiter->held, held_before + 1, "begun a wait",
                     &controller->iteration->loss))
        return false;
    hold->number = shared_load(&hold->waiter->held);
    if (!await_step(controller, hold, STEP_IN_GAP) || !await_step(controller, hold, STEP_PREPARED))
        return false;
    hold->waker = hold->waiter->wait.waker;
    hold->waiter->wait.timing = hold->send_point <= hold->halt_point ? SENT_EARLY : SENT_LATE;
    controller->iteration->last_events = 0;
    *controller->iteration->last_hold = '\0';
    log_step(controller->iteration, "vCPU %u is held before the HLT for its wake-up %" PRIu64, id,
             hold->number);
    return true;
}

/*
 * Releases the wake-up or the HLT if it is due at this point. With `races`, this does not wait for
 * the wake-up to be sent, so the wake-up races with the next call.
 */
static bool pass_point(struct controller *controller, struct hold *hold, uint32_t point, bool races)
{
    if (point == hold->send_point) {
        if (hold->waker != BY_TIMER)
            log_step(controller->iteration, "; the %s is sent", waker_name(hold->waker));
        reach(hold->waiter, STEP_MAY_SEND, hold->number);
        if (!races && !await_step(controller, hold, STEP_SENT))
            return false;
    }
    if (point == hold->halt_point) {
        log_step(controller->iteration, "; it halts");
        reach(hold->waiter, STEP_MAY_HALT, hold->number);
        if (point % 2 == 0 && !await_step(controller, hold, STEP_HALTING))
            return false;
        sleep_for_ns(SHORT_SLEEP_NS);
    }
    return true;
}

static bool await_read(struct controller *controller, const struct hold *hold)
{
    const struct page_reader *reader = &hold->waiter->reader;

    return watch_count(&controller->env, controller->env.target->id, &reader->ended,
                       shared_load(&reader->asked), "read a page that has come in",
                       &controller->iteration->loss);
}

/*
 * KVM treats an ioctl from another pCPU as a move of the vCPU to that pCPU, which would be a second
 * event.
 */
static bool act_on_targets_pcpu(const struct event *event, struct event_env *env)
{
    cpus_move_to(vcpu_thread_cpus(env->target));

    bool took_place = event->act(env);

    cpus_move_to(vcpu_thread_cpus(env->controller));
    return took_place;
}

/*
 * The target is paused before the other vCPUs. No VMM stops all vCPUs at the same instant, so a
 * wake-up can be sent to a paused vCPU.
 */
static bool cause_event(struct controller *controller, struct hold *hold, uint32_t place)
{
    struct event_env *env = &controller->env;
    struct iteration *iteration = controller->iteration;
    size_t index = hold->events[place];
    const struct event *event = &events[index];
    bool has_two_parts = event->begin || event->pauses;
    uint32_t middle = 2 * place + 1;
    bool is_split = hold->send_point == middle || hold->halt_point == middle;

    iteration->last_events |= event_bit(index);
    if (event->pauses && !pause_one(env->controller, env->target))
        return false;
    if (event->begin)
        event->begin(env);
    if (is_split)
        log_step(iteration, "; %s begins", event->name);
    if (!pass_point(controller, hold, middle, !has_two_parts))
        return false;
    if (event->pauses == PAUSES_ALL && !pause_all(env->controller))
        return false;

    bool is_in_gap = ends_by_kick(hold->waker) && hold->halt_point > middle &&
                     has_reached(hold->waiter, STEP_SENT, hold->number);

    log_step(iteration, is_split ? "; %s ends" : "; %s", event->name);

    bool took_place = event->pauses ? act_on_targets_pcpu(event, env) : event->act(env);

    if (event->pauses == PAUSES_ALL)
        resume_all(env->controller);
    else if (event->pauses)
        resume_one(env->target);
    if (!await_read(controller, hold))
        return false;
    iteration->tally->events[index] += took_place;
    iteration->tally->in_gap[index] += took_place && is_in_gap;
    return true;
}

static bool hold_one_wait(struct controller *controller)
{
    struct hold hold = {0};

    plan_hold(controller, &hold);
    if (!begin_hold(controller, &hold))
        return false;
    for (uint32_t place = 0; place < hold.count; place++)
        if (!pass_point(controller, &hold, 2 * place, false) ||
            !cause_event(controller, &hold, place))
            return false;
    return pass_point(controller, &hold, 2 * hold.count, false);
}

static bool await_everyone(struct controller *controller)
{
    uint64_t numbers[TORTURE_VCPUS];

    for (uint32_t id = 1; id <= WAITERS; id++)
        numbers[id] = shared_load(&controller->env.waits->waiters[id].reached[STEP_WOKEN]) + 1;
    for (uint32_t id = 1; id <= WAITERS; id++)
        if (!watch_step(&controller->env, id, STEP_WOKEN, numbers[id],
                        &controller->iteration->loss))
            return false;
    return true;
}

/* Half of the bursts continue through the next hold, so that more wake-ups race with its events. */
static void burst(struct controller *controller, uint64_t ns)
{
    static const enum waker mix[] = {BY_KICK, BY_KICK, BY_KICK,  BY_KICK, BY_IPI,
                                     BY_IPI,  BY_NMI,  BY_TIMER, BY_TIMER};
    struct waits *waits = controller->env.waits;
    enum waker suspect = controller->iteration->suspect;

    if (suspect == NO_WAKER)
        shared_store(&waits->burst, mix[draw_below(controller, COUNT_OF(mix))]);
    else /* A lock's kick is lost like any other kick, but takes longer. */
        shared_store(&waits->burst, ends_by_kick(suspect) ? BY_KICK : suspect);
    sleep_for_ns(earlier(ns, LONGEST_BURST_NS));
    if (draw_below(controller, 2))
        shared_store(&waits->burst, NO_WAKER);
}

/* Half of the time goes to bursts, because some losses need no event but many wake-ups. */
static void run_holds_and_bursts(struct controller *controller)
{
    struct iteration *iteration = controller->iteration;
    uint64_t begin_ns = now_ns();

    while (await_everyone(controller) && now_ns() - begin_ns < iteration->length_ns) {
        uint64_t held_ns = now_ns();

        if (!iteration->events)
            sleep_for_ns(LONGEST_BURST_NS / 8);
        else if (!hold_one_wait(controller))
            break;
        burst(controller, now_ns() - held_ns);
        iteration->show_progress(iteration->context);
    }
    iteration->elapsed_ns =
        (iteration->loss.is_found ? iteration->loss.noticed_ns : now_ns()) - begin_ns;
}

/*
 * vCPU 0 makes one ucall, which runs the whole iteration. The other vCPUs make ucalls to send their
 * partner an MSI.
 */
static uint64_t serve(struct attempt *attempt, struct vcpu_thread *caller, uint64_t unused)
{
    struct guest *guest = caller->guest;
    struct iteration *iteration = attempt->private_data;

    if (caller->id != 0) {
        vm_signal_msi(&guest->vm, partner_of(caller->id), ABI_VECTOR_IPI);
        return unused;
    }

    struct controller controller = {.iteration = iteration,
                                    .env = {.attempt = attempt,
                                            .controller = caller,
                                            .vm = &guest->vm,
                                            .waits = guest->arena.data,
                                            .pager = NO_PAGER,
                                            .random = iteration->seed}};
    struct event_env *env = &controller.env;

    /* A short slice gets this thread a pCPU as soon as a sleep ends. */
    scheduler_request_slice(100 * US_NS);
    if (!events_that_read(iteration->events) ||
        pager_open(&env->pager, attempt, &env->waits->buffer))
        run_holds_and_bursts(&controller);
    pager_close(&env->pager);
    for (uint32_t id = 1; id <= WAITERS; id++)
        for (enum waker waker = 0; waker < WAKERS; waker++)
            iteration->tally->wakes[waker] += shared_load(&env->waits->waiters[id].wakes[waker]);
    return unused;
}

/* The first pair is on two pCPUs, and the second shares one. */
static bool prepare(struct session *session, struct error *error)
{
    const struct attempt *attempt = session->plan.context;
    const struct host *host = session->host;
    struct waits *waits = session->guests[0].arena.data;
    uint32_t last = (uint32_t)CPU_COUNT(&session->plan.cpus) - 1;
    uint16_t pcpus[CPU_SETSIZE];

    (void)error;
    cpus_in_order(&session->plan.cpus, pcpus);
    for (uint32_t id = 1; id <= WAITERS; id++)
        session->vcpu_threads[id].pcpu = pcpus[earlier(earlier(id - 1, 2), last)];
    waits->burst = NO_WAKER;
    waits->suspect = ((const struct iteration *)attempt->private_data)->suspect;
    waits->has_pv_ipi = !host->kicks_by_msi && host->kvm.pv_features >> KVM_FEATURE_PV_SEND_IPI & 1;
    return true;
}

static void run_guest(struct iteration *iteration, struct attempt *attempt)
{
    static const struct check check = {
        .program = &torture_guest, .vcpus = TORTURE_VCPUS, .prepare = prepare, .serve = serve};

    attempt->check = &check;
    attempt->mode = RING_0_KVM;
    attempt->limit_ns = iteration->length_ns + SPARE_NS;
    attempt->private_data = iteration;
    attempt->outcome = (struct outcome){0};
    attempt->truncates_file = false;

    struct config config = attempt_config(attempt);
    struct plan plan = attempt_plan(attempt, 0);

    /* This sets the lock's tunables. */
    config_set_job(&config, &lock_pv_qspinlock, &workload_counter);
    plan.jobs[0] = job_of(&config, attempt->host);
    plan.jobs[0].spin_count = FEW_SPINS;
    plan.jobs[0].seed = iteration->seed;
    plan.cpus = cpus_first(cpus_allowed(), MAX_PCPUS);
    plan.pin = PIN_FREE;
    plan_set_program(&plan, &torture_guest, 0, attempt->limit_ns);

    struct session *session = attempt_run(attempt, &plan);

    session_free(&session);
}

void iteration_run(struct iteration *iteration, struct attempt *attempt)
{
    do {
        attempt->was_suspended = false;
        run_guest(iteration, attempt);
    } while (pager_wants_another_try(attempt) ||
             (attempt->outcome.timed_out && attempt->was_suspended &&
              !interrupt_seen(attempt->interrupt_fd)));
    attempt_lost_a_cpu(attempt);
    iteration->outcome = attempt->outcome;
    /*
     * On any fair host, a lost wake-up or a stuck vCPU is found long before the time limit. So a
     * timeout is not a verdict on KVM.
     */
    if (iteration->outcome.timed_out || iteration->outcome.did_not_boot)
        iteration->outcome.kind = OUTCOME_NOT_RUN;
}
