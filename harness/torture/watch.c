/*
 * A wake-up is lost if KVM has had it, and its vCPU still sleeps in the HLT. KVM makes the vCPU's
 * thread runnable before it returns to the sender, so on a slow host the thread waits for a pCPU
 * and does not sleep. Only a timer or a posted interrupt can lag, and only while its pCPU stands
 * still. So before it concludes, this thread sleeps for a while on every pCPU.
 */
#include "harness/torture/watch.h"

#include "harness/host/cpus.h"
#include "harness/session/pause.h"

#include <inttypes.h>

enum { OPCODE_HLT = 0xf4 };

/* Patience is counted in naps, so time for which this thread could not run does not use it up. */
enum { LONGEST_NAP_NS = 2000000, NAPS_BEFORE_LOOKING = 16, NAPS_BEFORE_STUCK = 5000 };
enum { VISITS = 16, VISIT_NS = 20000000 };

#define STUCK_CPU_NS SECOND_NS

const char *waker_name(enum waker waker)
{
    static const char *const names[WAKERS] = {[BY_KICK] = "kick",  [BY_LOCK] = "lock's kick",
                                              [BY_IPI] = "IPI",    [BY_PV_IPI] = "paravirtual IPI",
                                              [BY_MSI] = "MSI",    [BY_NMI] = "NMI",
                                              [BY_TIMER] = "timer"};

    return names[waker % WAKERS];
}

static struct runner *runner_of(const struct scene *scene, uint32_t id)
{
    return &scene->director->guest->runners[id];
}

/* The number of the wait in which this vCPU sleeps although KVM has had its wake-up, or 0. */
static uint64_t overslept(const struct scene *scene, uint32_t id)
{
    const struct waiter *waiter = &scene->waits->waiters[id];
    const struct runner *runner = runner_of(scene, id);
    uint64_t number = shared_load(&waiter->reached[STEP_HALTING]);
    bool is_owed = waiter->wait.waker == BY_TIMER || has_reached(waiter, STEP_SENT, number);

    if (!is_owed || runner->vcpu->pausing || !runner_is_asleep(runner))
        return 0;
    return has_reached(waiter, STEP_WOKEN, number) ? 0 : number;
}

static bool still_oversleeps(const struct scene *scene, uint32_t id, uint64_t number)
{
    const cpu_set_t *cpus = &scene->director->session->plan.cpus;
    uint16_t pcpus[CPU_SETSIZE];
    bool oversleeps = true;

    cpus_in_order(cpus, pcpus);
    for (int visit = 0; visit < VISITS && oversleeps; visit++) {
        cpus_move_to(cpus_just(pcpus[visit % CPU_COUNT(cpus)]));
        nap(VISIT_NS);
        oversleeps = overslept(scene, id) == number && !scene->director->vcpu->stopping;
    }
    cpus_move_to(*cpus);
    return oversleeps;
}

static void report(const struct scene *scene, uint32_t id, uint64_t number, bool is_halted)
{
    static const char *const timings[TIMINGS] = {[SENT_EARLY] = "sent before the HLT",
                                                 [SENT_RACING] =
                                                     "sent at about the time of the HLT",
                                                 [SENT_LATE] = "sent once it was halting"};
    const struct wait *wait = &scene->waits->waiters[id].wait;
    const char *lock = uses_pv_ticket(id) ? "pv-ticket's kick" : "pv-qspinlock's kick";
    const char *when = timings[wait->timing % TIMINGS];

    expect(
        scene->attempt, false, "vCPU %u lost wake-up %" PRIu64 ": %s, %s, with interrupts %s; %s",
        id, number, wait->waker == BY_LOCK ? lock : waker_name(wait->waker),
        wait->waker == BY_TIMER ? short_text("of %u us", wait->timer_ns / 1000).text : when,
        wait->has_interrupts_on ? "on" : "off",
        is_halted ? "KVM has the vCPU halted" : "KVM has the vCPU runnable, but its thread slept");
}

/*
 * Bochs 2.7 lets one vCPU's blocking of NMIs spread to the next that runs, unknown to KVM. So there
 * an NMI that is still pending gets another chance, with NMIs unblocked. Says whether one did.
 */
static bool correct_bochs(const struct scene *scene, const struct runner *runner)
{
    struct kvm_vcpu_events state;

    if (!host_is_under_bochs(scene->attempt->host))
        return false;
    if (EXPECT_IOCTL(scene->attempt, runner->vcpu->fd, KVM_GET_VCPU_EVENTS, &state) < 0)
        return false;
    if (!state.nmi.pending)
        return false;
    state.nmi.masked = false;
    state.flags &= ~(uint32_t)KVM_VCPUEVENT_VALID_NMI_PENDING;
    return EXPECT_IOCTL(scene->attempt, runner->vcpu->fd, KVM_SET_VCPU_EVENTS, &state) >= 0;
}

/* A vCPU also sleeps while the host swaps one of its pages in, but not just after a HLT. */
static bool confirm(const struct scene *scene, uint32_t id, uint64_t number)
{
    struct runner *runner = runner_of(scene, id);
    struct error error;
    uint64_t rip = 0;
    bool is_halted = false;

    if (!still_oversleeps(scene, id, number) || !pause_one(scene->director, runner))
        return false;
    expect_ok(scene->attempt,
              vcpu_read_rip(runner->vcpu, &rip, &error) &&
                  vcpu_read_halted(runner->vcpu, &is_halted, &error),
              &error);

    const uint8_t *last_byte = vm_pointer(scene->vm, rip - 1, 1);

    if (last_byte && *last_byte == OPCODE_HLT && !correct_bochs(scene, runner)) {
        report(scene, id, number, is_halted);
        return true;
    }
    resume_one(runner);
    return false;
}

static void look_for_loss(const struct scene *scene, struct loss *loss)
{
    for (uint32_t id = 1; id <= WAITERS && !loss->is_found; id++) {
        const struct wait *wait = &scene->waits->waiters[id].wait;
        uint64_t number = overslept(scene, id);
        struct loss suspected = {true, wait->waker % WAKERS, wait->is_held, now_ns()};

        if (number && confirm(scene, id, number))
            *loss = suspected;
    }
}

/* Whether each vCPU sleeps, or has had ample time on a pCPU. */
static bool have_all_had_time(const struct scene *scene, const uint64_t *cpu_before_ns)
{
    for (uint32_t id = 1; id <= WAITERS; id++) {
        const struct runner *runner = runner_of(scene, id);

        if (!runner_is_asleep(runner) && runner_cpu_ns(runner) < cpu_before_ns[id] + STUCK_CPU_NS)
            return false;
    }
    return true;
}

bool watch_count(const struct scene *scene, uint32_t id, const uint64_t *counter, uint64_t value,
                 const char *what, struct loss *loss)
{
    uint64_t cpu_before_ns[TORTURE_VCPUS] = {0};
    uint64_t nap_ns = NAP_NS;

    for (uint32_t naps = 1; shared_load(counter) < value; naps++) {
        if (scene->director->vcpu->stopping || scene->attempt->outcome.kind != OUTCOME_PASS)
            return false;
        nap(nap_ns);
        nap_ns = earlier(2 * nap_ns, LONGEST_NAP_NS);
        for (uint32_t other = 1; naps == NAPS_BEFORE_LOOKING && other <= WAITERS; other++)
            cpu_before_ns[other] = runner_cpu_ns(runner_of(scene, other));
        if (naps % NAPS_BEFORE_LOOKING == 0)
            look_for_loss(scene, loss);
        if (naps >= NAPS_BEFORE_STUCK && have_all_had_time(scene, cpu_before_ns))
            expect(scene->attempt, shared_load(counter) >= value,
                   "after 10 s, vCPU %u has not %s, and it is %s", id, what,
                   runner_is_asleep(runner_of(scene, id)) ? "asleep" : "running");
    }
    return scene->attempt->outcome.kind == OUTCOME_PASS;
}

bool watch_step(const struct scene *scene, uint32_t id, enum step step, uint64_t number,
                struct loss *loss)
{
    return watch_count(scene, id, &scene->waits->waiters[id].reached[step], number,
                       step == STEP_WOKEN ? "woken" : "gone on", loss);
}
