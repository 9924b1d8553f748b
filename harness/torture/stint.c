/*
 * The VMM's side of a stint. Again and again it holds one vCPU's wait, and causes a few events. It
 * lets the wake-up go, and the HLT, at random points among those. The other pair runs on meanwhile.
 *
 * Some events end a halt, and would hide a wake-up that an earlier one had lost. So between two
 * holds, every vCPU must have woken.
 */
#include "harness/torture/stint.h"

#include "guest/builtin.h"
#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/session/pause.h"
#include "harness/session/runner.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

enum { MOST_PCPUS = 4, FEW_SPINS = 2, MOST_IN_HOLD = 5 };

#define SPARE_NS (60 * SECOND_NS)
#define LONGEST_SPRINT_NS (200 * MS_NS)

struct director {
    struct stint *stint;
    struct scene scene;
    uint64_t undrawn; /* events, of which each comes once before any comes again */
};

/* Event i begins after point 2i, and acts after point 2i + 1. The last point follows them all. */
struct hold {
    struct waiter *waiter;
    uint64_t number; /* of its wait */
    enum waker waker;
    size_t events[MOST_IN_HOLD];
    uint32_t count;
    uint32_t send_point, halt_point;
};

static uint32_t draw_below(struct director *director, uint32_t bound)
{
    return random_below(&director->scene.random, bound);
}

static size_t draw_event(struct director *director)
{
    size_t index;

    if (!director->undrawn)
        director->undrawn = director->stint->events;
    do
        index = draw_below(director, (uint32_t)event_count);
    while (!(director->undrawn & event_bit(index)));
    director->undrawn &= ~event_bit(index);
    return index;
}

/*
 * A third of the holds have all their events between the wake-up and the HLT. Another third send
 * the wake-up in the middle of an event, and the rest are left to chance. A page-in has the longest
 * middle, in which KVM does the most, so it comes more often than its turn.
 */
static void plan_hold(struct director *director, struct hold *hold)
{
    enum { SENT_FIRST, SENT_IN_AN_EVENT, AT_RANDOM, PLANS };
    uint32_t plan = draw_below(director, PLANS);
    uint64_t page_in = events_that_read(director->stint->events);
    bool pages_first = page_in && plan == SENT_IN_AN_EVENT && draw_below(director, 3) == 0;

    hold->count = 1 + draw_below(director, MOST_IN_HOLD);
    hold->events[0] = pages_first ? (size_t)__builtin_ctzll(page_in) : draw_event(director);
    for (uint32_t i = 1; i < hold->count; i++)
        hold->events[i] = draw_event(director);
    hold->send_point = plan == SENT_IN_AN_EVENT ? 1 : 0;
    hold->halt_point = 2 * hold->count;
    if (plan == AT_RANDOM) {
        hold->send_point = draw_below(director, 2 * hold->count + 1);
        hold->halt_point = draw_below(director, 2 * hold->count + 1);
    }
    for (uint32_t i = 0; i < hold->count; i++)
        if (events[hold->events[i]].reads_page && hold->halt_point <= 2 * i)
            hold->halt_point = 2 * i + 1;
}

__attribute__((format(printf, 2, 3))) static void narrate(struct stint *stint, const char *format,
                                                          ...)
{
    size_t used = strlen(stint->last_hold);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(stint->last_hold + used, sizeof stint->last_hold - used, format, arguments);
    va_end(arguments);
}

static bool await_step(struct director *director, const struct hold *hold, enum step step)
{
    return watch_step(&director->scene, director->scene.target->id, step, hold->number,
                      &director->stint->loss);
}

static bool begin_hold(struct director *director, struct hold *hold)
{
    struct scene *scene = &director->scene;
    uint32_t id = 1 + draw_below(director, WAITERS);

    scene->target = &scene->director->guest->runners[id];
    hold->waiter = &scene->waits->waiters[id];

    uint64_t held_before = shared_load(&hold->waiter->held);

    shared_store(&hold->waiter->holds_next, true);
    if (!watch_count(scene, id, &hold->waiter->held, held_before + 1, "begun a wait",
                     &director->stint->loss))
        return false;
    hold->number = shared_load(&hold->waiter->held);
    if (!await_step(director, hold, STEP_IN_GAP) || !await_step(director, hold, STEP_PREPARED))
        return false;
    hold->waker = hold->waiter->wait.waker;
    hold->waiter->wait.timing = hold->send_point <= hold->halt_point ? SENT_EARLY : SENT_LATE;
    director->stint->last_events = 0;
    *director->stint->last_hold = '\0';
    narrate(director->stint, "vCPU %u is held before the HLT for its wake-up %" PRIu64, id,
            hold->number);
    return true;
}

/* With `races`, the wake-up is to be sent while the next call is under way. */
static bool pass_point(struct director *director, struct hold *hold, uint32_t point, bool races)
{
    if (point == hold->send_point) {
        if (hold->waker != BY_TIMER)
            narrate(director->stint, "; the %s is sent", waker_name(hold->waker));
        reach(hold->waiter, STEP_MAY_SEND, hold->number);
        if (!races && !await_step(director, hold, STEP_SENT))
            return false;
    }
    if (point == hold->halt_point) {
        narrate(director->stint, "; it halts");
        reach(hold->waiter, STEP_MAY_HALT, hold->number);
        if (point % 2 == 0 && !await_step(director, hold, STEP_HALTING))
            return false;
        nap(NAP_NS);
    }
    return true;
}

static bool await_read(struct director *director, const struct hold *hold)
{
    const struct page_reader *reader = &hold->waiter->reader;

    return watch_count(&director->scene, director->scene.target->id, &reader->ended,
                       shared_load(&reader->asked), "read a page that has come in",
                       &director->stint->loss);
}

/* To KVM, an ioctl from another pCPU moves the vCPU there, which would be a second event. */
static bool act_on_targets_pcpu(const struct event *event, struct scene *scene)
{
    cpus_move_to(runner_cpus(scene->target));

    bool took_place = event->act(scene);

    cpus_move_to(runner_cpus(scene->director));
    return took_place;
}

/* No VMM stops all vCPUs in one instant, so a wake-up can be sent to a paused target. */
static bool cause_event(struct director *director, struct hold *hold, uint32_t place)
{
    struct scene *scene = &director->scene;
    struct stint *stint = director->stint;
    size_t index = hold->events[place];
    const struct event *event = &events[index];
    bool has_two_parts = event->begin || event->pauses;
    uint32_t middle = 2 * place + 1;
    bool is_split = hold->send_point == middle || hold->halt_point == middle;

    stint->last_events |= event_bit(index);
    if (event->pauses && !pause_one(scene->director, scene->target))
        return false;
    if (event->begin)
        event->begin(scene);
    if (is_split)
        narrate(stint, "; %s begins", event->name);
    if (!pass_point(director, hold, middle, !has_two_parts))
        return false;
    if (event->pauses == PAUSES_ALL && !pause_all(scene->director))
        return false;

    bool is_in_gap = ends_by_kick(hold->waker) && hold->halt_point > middle &&
                     has_reached(hold->waiter, STEP_SENT, hold->number);

    narrate(stint, is_split ? "; %s ends" : "; %s", event->name);

    bool took_place = event->pauses ? act_on_targets_pcpu(event, scene) : event->act(scene);

    if (event->pauses == PAUSES_ALL)
        resume_all(scene->director);
    else if (event->pauses)
        resume_one(scene->target);
    if (!await_read(director, hold))
        return false;
    stint->tally->events[index] += took_place;
    stint->tally->in_gap[index] += took_place && is_in_gap;
    return true;
}

static bool hold_one_wait(struct director *director)
{
    struct hold hold = {0};

    plan_hold(director, &hold);
    if (!begin_hold(director, &hold))
        return false;
    for (uint32_t place = 0; place < hold.count; place++)
        if (!pass_point(director, &hold, 2 * place, false) || !cause_event(director, &hold, place))
            return false;
    return pass_point(director, &hold, 2 * hold.count, false);
}

static bool await_everyone(struct director *director)
{
    uint64_t numbers[TORTURE_VCPUS];

    for (uint32_t id = 1; id <= WAITERS; id++)
        numbers[id] = shared_load(&director->scene.waits->waiters[id].reached[STEP_WOKEN]) + 1;
    for (uint32_t id = 1; id <= WAITERS; id++)
        if (!watch_step(&director->scene, id, STEP_WOKEN, numbers[id], &director->stint->loss))
            return false;
    return true;
}

/* Half of the sprints go on through the next hold, so that more wake-ups race with its events. */
static void sprint(struct director *director, uint64_t ns)
{
    static const enum waker mix[] = {BY_KICK, BY_KICK, BY_KICK,  BY_KICK, BY_IPI,
                                     BY_IPI,  BY_NMI,  BY_TIMER, BY_TIMER};
    struct waits *waits = director->scene.waits;
    enum waker suspect = director->stint->suspect;

    if (suspect == NO_WAKER)
        shared_store(&waits->sprint, mix[draw_below(director, COUNT_OF(mix))]);
    else /* a lock's kick is lost as any other, and takes longer */
        shared_store(&waits->sprint, ends_by_kick(suspect) ? BY_KICK : suspect);
    nap(earlier(ns, LONGEST_SPRINT_NS));
    if (draw_below(director, 2))
        shared_store(&waits->sprint, NO_WAKER);
}

/* Half of the time goes to sprints, because some losses need no event but many wake-ups. */
static void direct(struct director *director)
{
    struct stint *stint = director->stint;
    uint64_t begin_ns = now_ns();

    while (await_everyone(director) && now_ns() - begin_ns < stint->length_ns) {
        uint64_t held_ns = now_ns();

        if (!stint->events)
            nap(LONGEST_SPRINT_NS / 8);
        else if (!hold_one_wait(director))
            break;
        sprint(director, now_ns() - held_ns);
        stint->show_progress(stint->context);
    }
    stint->elapsed_ns = (stint->loss.is_found ? stint->loss.noticed_ns : now_ns()) - begin_ns;
}

/* vCPU 0 asks once, for the whole stint. The others ask for an MSI to their partner. */
static uint64_t serve(struct attempt *attempt, struct runner *asker, uint64_t unused)
{
    struct guest *guest = asker->guest;
    struct stint *stint = attempt->notes;

    if (asker->id != 0) {
        vm_signal_msi(&guest->vm, partner_of(asker->id), ABI_VECTOR_IPI);
        return unused;
    }

    struct director director = {.stint = stint,
                                .scene = {.attempt = attempt,
                                          .director = asker,
                                          .vm = &guest->vm,
                                          .waits = guest->arena.data,
                                          .pager = NO_PAGER,
                                          .random = stint->seed}};
    struct scene *scene = &director.scene;

    scheduler_request_slice(100 * US_NS); /* so that it gets a pCPU as soon as a nap ends */
    if (!events_that_read(stint->events) || pager_open(&scene->pager, attempt, &scene->waits->room))
        direct(&director);
    pager_close(&scene->pager);
    for (uint32_t id = 1; id <= WAITERS; id++)
        for (enum waker waker = 0; waker < WAKERS; waker++)
            stint->tally->wakes[waker] += shared_load(&scene->waits->waiters[id].wakes[waker]);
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
        session->runners[id].pcpu = pcpus[earlier(earlier(id - 1, 2), last)];
    waits->sprint = NO_WAKER;
    waits->suspect = ((const struct stint *)attempt->notes)->suspect;
    waits->has_pv_ipi = !host->kicks_by_msi && host->kvm.pv_features >> KVM_FEATURE_PV_SEND_IPI & 1;
    return true;
}

static void run_guest(struct stint *stint, struct attempt *attempt)
{
    static const struct check check = {
        .program = &torture_guest, .vcpus = TORTURE_VCPUS, .prepare = prepare, .serve = serve};

    attempt->check = &check;
    attempt->venue = RING_0_KVM;
    attempt->limit_ns = stint->length_ns + SPARE_NS;
    attempt->notes = stint;
    attempt->outcome = (struct outcome){0};
    attempt->cuts_file = false;

    struct config config = attempt_config(attempt);
    struct plan plan = attempt_plan(attempt, 0);

    config_set_job(&config, &lock_pv_qspinlock, &workload_counter); /* for its tunables */
    plan.jobs[0] = job_of(&config, attempt->host);
    plan.jobs[0].spin_count = FEW_SPINS;
    plan.jobs[0].seed = stint->seed;
    plan.cpus = cpus_first(cpus_allowed(), MOST_PCPUS);
    plan.pin = PIN_FREE;
    plan_set_program(&plan, &torture_guest, 0, attempt->limit_ns);

    struct session *session = attempt_run(attempt, &plan);

    session_free(&session);
}

void stint_run(struct stint *stint, struct attempt *attempt)
{
    do {
        attempt->was_suspended = false;
        run_guest(stint, attempt);
    } while (pager_wants_another_try(attempt) ||
             (attempt->outcome.timed_out && attempt->was_suspended &&
              !interrupt_seen(attempt->interrupt_fd)));
    attempt_lost_a_cpu(attempt);
    stint->outcome = attempt->outcome;
    /* A lost wake-up and a stuck vCPU are both found long before that limit, on any fair host. */
    if (stint->outcome.timed_out || stint->outcome.did_not_boot)
        stint->outcome.kind = OUTCOME_NOT_RUN;
}
