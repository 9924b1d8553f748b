/*
 * Detects lost wake-ups. A wake-up is lost if KVM has received it and its vCPU still sleeps in the
 * HLT.
 *
 * KVM makes the vCPU's thread runnable before it returns to the sender. So on a slow host the
 * thread waits for a pCPU, and does not sleep. Only a timer or a posted interrupt can lag, and only
 * while its pCPU is stalled. Before it reports a loss, this thread therefore sleeps for a while on
 * every pCPU.
 */
#include "harness/torture/watch.h"

#include "harness/host/cpus.h"
#include "harness/session/pause.h"

#include <inttypes.h>

enum { OPCODE_HLT = 0xf4 };

/* Timeouts are counted in sleeps, so time in which this thread could not run does not count. */
enum { LONGEST_SLEEP_NS = 2000000, SLEEPS_BEFORE_CHECK = 16, SLEEPS_BEFORE_STUCK = 5000 };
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

static struct vcpu_thread *thread_of(const struct event_env *env, uint32_t id)
{
    return &env->controller->guest->vcpu_threads[id];
}

/*
 * Returns the number of the wait in which this vCPU sleeps although KVM has received its wake-up,
 * or 0.
 */
static uint64_t overslept(const struct event_env *env, uint32_t id)
{
    const struct waiter *waiter = &env->waits->waiters[id];
    const struct vcpu_thread *vcpu_thread = thread_of(env, id);
    uint64_t number = shared_load(&waiter->reached[STEP_HALTING]);
    bool is_owed = waiter->wait.waker == BY_TIMER || has_reached(waiter, STEP_SENT, number);

    if (!is_owed || vcpu_thread->vcpu->pausing || !vcpu_thread_is_asleep(vcpu_thread))
        return 0;
    return has_reached(waiter, STEP_WOKEN, number) ? 0 : number;
}

static bool still_oversleeps(const struct event_env *env, uint32_t id, uint64_t number)
{
    const cpu_set_t *cpus = &env->controller->session->plan.cpus;
    uint16_t pcpus[CPU_SETSIZE];
    bool oversleeps = true;

    cpus_in_order(cpus, pcpus);
    for (int visit = 0; visit < VISITS && oversleeps; visit++) {
        cpus_move_to(cpus_just(pcpus[visit % CPU_COUNT(cpus)]));
        sleep_for_ns(VISIT_NS);
        oversleeps = overslept(env, id) == number && !env->controller->vcpu->stopping;
    }
    cpus_move_to(*cpus);
    return oversleeps;
}

static void report(const struct event_env *env, uint32_t id, uint64_t number, bool is_halted)
{
    static const char *const timings[TIMINGS] = {[SENT_EARLY] = "sent before the HLT",
                                                 [SENT_RACING] =
                                                     "sent at about the time of the HLT",
                                                 [SENT_LATE] = "sent once it was halting"};
    const struct wait *wait = &env->waits->waiters[id].wait;
    const char *lock = uses_pv_ticket(id) ? "pv-ticket's kick" : "pv-qspinlock's kick";
    const char *when = timings[wait->timing % TIMINGS];

    expect(env->attempt, false, "vCPU %u lost wake-up %" PRIu64 ": %s, %s, with interrupts %s; %s",
           id, number, wait->waker == BY_LOCK ? lock : waker_name(wait->waker),
           wait->waker == BY_TIMER ? short_text("of %u us", wait->timer_ns / 1000).text : when,
           wait->has_interrupts_on ? "on" : "off",
           is_halted ? "KVM has the vCPU halted"
                     : "KVM has the vCPU runnable, but its thread slept");
}

/*
 * Under Bochs 2.7, one vCPU's NMI blocking leaks to the next vCPU that runs, unknown to KVM. So
 * under Bochs this unblocks NMIs, to give a pending NMI another chance. Returns whether it did so.
 */
static bool unblock_nmi_under_bochs(const struct event_env *env,
                                    const struct vcpu_thread *vcpu_thread)
{
    struct kvm_vcpu_events state;

    if (!host_is_under_bochs(env->attempt->host))
        return false;
    if (EXPECT_IOCTL(env->attempt, vcpu_thread->vcpu->fd, KVM_GET_VCPU_EVENTS, &state) < 0)
        return false;
    if (!state.nmi.pending)
        return false;
    state.nmi.masked = false;
    state.flags &= ~(uint32_t)KVM_VCPUEVENT_VALID_NMI_PENDING;
    return EXPECT_IOCTL(env->attempt, vcpu_thread->vcpu->fd, KVM_SET_VCPU_EVENTS, &state) >= 0;
}

/*
 * Reports the loss and returns true if the vCPU stays asleep just after a HLT. A vCPU also sleeps
 * while the host swaps in one of its pages, but not just after a HLT.
 */
static bool confirm(const struct event_env *env, uint32_t id, uint64_t number)
{
    struct vcpu_thread *vcpu_thread = thread_of(env, id);
    struct error error;
    uint64_t rip = 0;
    bool is_halted = false;

    if (!still_oversleeps(env, id, number) || !pause_one(env->controller, vcpu_thread))
        return false;
    expect_ok(env->attempt,
              vcpu_read_rip(vcpu_thread->vcpu, &rip, &error) &&
                  vcpu_read_halted(vcpu_thread->vcpu, &is_halted, &error),
              &error);

    const uint8_t *last_byte = vm_pointer(env->vm, rip - 1, 1);

    if (last_byte && *last_byte == OPCODE_HLT && !unblock_nmi_under_bochs(env, vcpu_thread)) {
        report(env, id, number, is_halted);
        return true;
    }
    resume_one(vcpu_thread);
    return false;
}

static void look_for_loss(const struct event_env *env, struct loss *loss)
{
    for (uint32_t id = 1; id <= WAITERS && !loss->is_found; id++) {
        const struct wait *wait = &env->waits->waiters[id].wait;
        uint64_t number = overslept(env, id);
        struct loss suspected = {true, wait->waker % WAKERS, wait->is_held, now_ns()};

        if (number && confirm(env, id, number))
            *loss = suspected;
    }
}

/* Returns whether each vCPU sleeps, or has had ample time on a pCPU. */
static bool have_all_had_time(const struct event_env *env, const uint64_t *cpu_before_ns)
{
    for (uint32_t id = 1; id <= WAITERS; id++) {
        const struct vcpu_thread *vcpu_thread = thread_of(env, id);

        if (!vcpu_thread_is_asleep(vcpu_thread) &&
            vcpu_thread_cpu_ns(vcpu_thread) < cpu_before_ns[id] + STUCK_CPU_NS)
            return false;
    }
    return true;
}

bool watch_count(const struct event_env *env, uint32_t id, const uint64_t *counter, uint64_t value,
                 const char *what, struct loss *loss)
{
    uint64_t cpu_before_ns[TORTURE_VCPUS] = {0};
    uint64_t sleep_ns = SHORT_SLEEP_NS;

    for (uint32_t sleeps = 1; shared_load(counter) < value; sleeps++) {
        if (env->controller->vcpu->stopping || env->attempt->outcome.kind != OUTCOME_PASS)
            return false;
        sleep_for_ns(sleep_ns);
        sleep_ns = earlier(2 * sleep_ns, LONGEST_SLEEP_NS);
        for (uint32_t other = 1; sleeps == SLEEPS_BEFORE_CHECK && other <= WAITERS; other++)
            cpu_before_ns[other] = vcpu_thread_cpu_ns(thread_of(env, other));
        if (sleeps % SLEEPS_BEFORE_CHECK == 0)
            look_for_loss(env, loss);
        if (sleeps >= SLEEPS_BEFORE_STUCK && have_all_had_time(env, cpu_before_ns))
            expect(env->attempt, shared_load(counter) >= value,
                   "after 10 s, vCPU %u has not %s, and it is %s", id, what,
                   vcpu_thread_is_asleep(thread_of(env, id)) ? "asleep" : "running");
    }
    return env->attempt->outcome.kind == OUTCOME_PASS;
}

bool watch_step(const struct event_env *env, uint32_t id, enum step step, uint64_t number,
                struct loss *loss)
{
    return watch_count(env, id, &env->waits->waiters[id].reached[step], number,
                       step == STEP_WOKEN ? "woken" : "gone on", loss);
}
