/*
 * Checks each halt's polling window against the rules in Documentation/virt/kvm/halt-polling.rst.
 * The statistics tell how long each halt polled and slept. These checks apply the same rules, and
 * compare each poll with the window that it should have had.
 */
#include "harness/smoke/guest.h"

/* Each ucall returns the length of the next halt, or 0 after the last. */
GUEST_PROGRAM(halt_as_told, char)
{
    machine_mask_interrupts(worker->machine, true);
    worker_set_handler(worker, INTERRUPT_TIMER, worker_end_interrupt);
    for (uint64_t ns; (ns = ucall(UCALL_SERVE, 0));) {
        worker_set_timer(worker, (uint32_t)ns, false);
        cpu_halt(&worker->cpu);
    }
}

#if __STDC_HOSTED__
#include "harness/base/files.h"
#include "harness/host/cpus.h"
#include "harness/smoke/check.h"

#include <sys/resource.h>

/* Noise disturbs a halt here and there, but a bug in KVM affects the same halt in every try. */
enum { MAX_TRIES = 16, MAX_HALTS = 32 };

/*
 * LATENCY_NS is the time that a halt may take outside kvm_vcpu_halt. ROUND_NS allows for the last
 * iteration of the polling loop.
 */
enum { LATENCY_NS = MS_NS, ROUND_NS = 50 * US_NS };

/* A script is an array of phases, and ends with a phase of zeros. */
struct phase {
    uint32_t halts, halt_us;
    uint32_t limit_us; /* The new limit for KVM_CAP_HALT_POLL, or 0 to keep the current one. */
};

static const struct phase growing[] = {{12, 2000, 1000000}, {2, 8000, 0}, {2, 500, 0}, {0}};
static const struct phase shrinking[] = {{10, 2000, 3000}, {11, 3500, 0}, {2, 2000, 0}, {0}};
/* With halt_poll_ns_shrink=0 the long halt clears the window, so it is grown again. */
static const struct phase capped[] = {
    {11, 2700, 3600}, {1, 7000, 0}, {10, 2700, 0}, {2, 3000, 400}, {0}};
static const struct phase by_default[] = {{10, 100, 0}, {4, 1000, 0}, {0}};

enum script { GROWING, SHRINKING, CAPPED, BY_DEFAULT };
static const struct phase *const scripts[] = {growing, shrinking, capped, by_default};

struct replay {
    uint64_t grow, grow_start_ns, shrink; /* the module's parameters */
    struct error errors[MAX_HALTS];       /* The latest error of each halt. */
    bool was_right[MAX_HALTS], was_wrong[MAX_HALTS];
    uint32_t judged; /* How many halts were judged, over all tries. */
    enum bug bugs[MAX_HALTS];
    /* The halt's window if its poll stopped early, and otherwise 0. */
    uint64_t cut_window_ns[MAX_HALTS];

    struct progress {
        const struct phase *phase;
        uint32_t halts, halts_in_phase; /* These count the halts that have begun. */
        uint64_t limit_ns, window_ns;
        bool phase_lowers_limit;
        /* The last halt left no trace in the statistics, but may have grown the window. */
        bool may_have_grown;
        uint64_t begin_ns;
        uint64_t *before, *after; /* The statistics before and after the halt. */
    } at;
};

/* One halt, as the statistics have it. */
struct halt {
    uint64_t attempted, successful, sleeps;
    uint64_t poll_ns, sleep_ns;
    /* This is by the host's clock, and starts before the halt's timer was set. */
    uint64_t elapsed_ns;
    bool is_in_histograms;
};

static uint64_t growth(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                       const char *name, uint32_t first, uint32_t count)
{
    const struct progress *at = &((const struct replay *)attempt->private_data)->at;
    const struct stat_field *field = stat_named(attempt, vcpu_thread, name);
    uint64_t sum = 0;

    for (uint32_t i = first; field && i < field->count && i - first < count; i++)
        sum += at->after[field->first + i] - at->before[field->first + i];
    return sum;
}

/* Bucket N of these histograms is for the values that have N bits. */
static bool is_in_histogram(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                            const char *name, uint64_t count, uint64_t ns)
{
    uint32_t bucket = ns ? 64 - (uint32_t)__builtin_clzll(ns) : 0;

    return growth(attempt, vcpu_thread, name, 0, UINT32_MAX) == count &&
           growth(attempt, vcpu_thread, name, bucket, 1) == count;
}

static struct halt read_halt(struct attempt *attempt, const struct vcpu_thread *vcpu_thread)
{
    uint64_t success_ns = growth(attempt, vcpu_thread, "halt_poll_success_ns", 0, 1);
    uint64_t fail_ns = growth(attempt, vcpu_thread, "halt_poll_fail_ns", 0, 1);
    struct halt halt = {
        .attempted = growth(attempt, vcpu_thread, "halt_attempted_poll", 0, 1),
        .successful = growth(attempt, vcpu_thread, "halt_successful_poll", 0, 1),
        .sleeps = growth(attempt, vcpu_thread, "halt_wait_hist", 0, UINT32_MAX),
        .poll_ns = success_ns + fail_ns,
        .sleep_ns = growth(attempt, vcpu_thread, "halt_wait_ns", 0, 1),
    };

    halt.is_in_histograms =
        is_in_histogram(attempt, vcpu_thread, "halt_poll_success_hist", halt.successful,
                        success_ns) &&
        is_in_histogram(attempt, vcpu_thread, "halt_poll_fail_hist",
                        halt.attempted - halt.successful, fail_ns) &&
        is_in_histogram(attempt, vcpu_thread, "halt_wait_hist", halt.sleep_ns > 0, halt.sleep_ns);
    return halt;
}

static bool gave_up_early(const struct halt *halt, uint64_t window_ns)
{
    return halt->sleeps && halt->poll_ns < window_ns;
}

/* Returns what is wrong with the halt, or NULL if nothing is. */
static const char *flaw_of(const struct halt *halt, uint64_t window_ns, uint64_t timer_ns)
{
    uint64_t counted_ns = halt->poll_ns + halt->sleep_ns;

    if (halt->attempted != (window_ns > 0))
        return halt->attempted ? "it should not have polled" : "it should have polled";
    if (halt->successful + halt->sleeps > 1)
        return "it was counted twice";
    if (halt->poll_ns > window_ns + window_ns / 4 + ROUND_NS)
        return "its poll was too long";
    if (gave_up_early(halt, window_ns))
        return "its poll was too short";
    if (halt->successful && window_ns > 8 * timer_ns && halt->elapsed_ns >= window_ns)
        return "its poll went on after the wake";
    if (counted_ns > halt->elapsed_ns || counted_ns + LATENCY_NS < timer_ns)
        return "those times are not the halt's";
    return halt->is_in_histograms ? NULL : "the histograms disagree";
}

static uint64_t next_window(const struct replay *replay, uint64_t halt_ns)
{
    uint64_t window_ns = replay->at.window_ns;
    uint64_t shrunk_ns = replay->shrink ? window_ns / replay->shrink : 0;

    if (halt_ns <= window_ns)
        return window_ns;
    if (halt_ns > replay->at.limit_ns)
        return shrunk_ns < replay->grow_start_ns ? 0 : shrunk_ns;
    return later(window_ns * replay->grow, replay->grow_start_ns);
}

static void judge_halt(struct replay *replay, const struct halt *halt)
{
    struct progress *at = &replay->at;
    uint32_t index = at->halts - 1;
    bool is_first_after_lowering = at->halts_in_phase == 1 && at->phase_lowers_limit;
    bool window_exceeded_new_limit = is_first_after_lowering && at->window_ns > at->limit_ns;
    /* Noise can have left the window so small that lowering the limit shows nothing. */
    bool is_conclusive = !is_first_after_lowering || at->window_ns > 2 * at->limit_ns;

    /*
     * The timer expired before the HLT, or just after it. KVM saw a halt only in the second case,
     * and the statistics do not tell which it was.
     */
    if (!halt->attempted && !halt->sleep_ns && halt->elapsed_ns < LATENCY_NS) {
        at->may_have_grown = true;
        replay->was_right[index] |= !is_first_after_lowering;
        return;
    }
    if (at->may_have_grown && halt->attempted && !at->window_ns)
        at->window_ns = replay->grow_start_ns;
    at->may_have_grown = false;
    at->window_ns = earlier(at->window_ns, at->limit_ns);

    const char *flaw = flaw_of(halt, at->window_ns, at->phase->halt_us * US_NS);

    replay->judged++;
    replay->was_right[index] |= !flaw && is_conclusive;
    if (flaw) {
        replay->was_wrong[index] = true;
        replay->cut_window_ns[index] = gave_up_early(halt, at->window_ns) ? at->window_ns : 0;
        replay->bugs[index] = window_exceeded_new_limit && halt->poll_ns > 2 * at->limit_ns
                                  ? BUG_POLL_LIMIT_LATE
                                  : BUG_NONE;
        error_set(&replay->errors[index], ERROR_BROKE,
                  "halt %u had a timer of %u us, a window of %.0f us and a limit of %.0f us. It "
                  "polled for %.0f us and slept for %.0f us, and %s",
                  at->halts, at->phase->halt_us, (double)at->window_ns / US_NS,
                  (double)at->limit_ns / US_NS, (double)halt->poll_ns / US_NS,
                  (double)halt->sleep_ns / US_NS, flaw);
    }
    at->window_ns = next_window(replay, halt->poll_ns + halt->sleep_ns);
}

static void sample(struct attempt *attempt, const struct vcpu_thread *vcpu_thread,
                   uint64_t **values)
{
    const struct stats_layout *layout = &vcpu_thread->session->vcpu_stats;

    if (!*values)
        *values = allocate(layout->value_count, sizeof **values);
    expect(attempt, stats_sample(layout, vcpu_thread->vcpu->stats_fd, *values),
           "the statistics cannot be read");
}

static uint64_t serve_next_halt(struct attempt *attempt, struct vcpu_thread *caller,
                                uint64_t unused)
{
    struct replay *replay = attempt->private_data;
    struct progress *at = &replay->at;
    uint64_t elapsed_ns = now_ns() - at->begin_ns;

    (void)unused;
    if (at->halts) {
        sample(attempt, caller, &at->after);

        struct halt halt = read_halt(attempt, caller);

        halt.elapsed_ns = elapsed_ns;
        judge_halt(replay, &halt);
    }
    if (at->halts_in_phase == at->phase->halts) {
        at->phase++;
        at->halts_in_phase = 0;
        at->phase_lowers_limit = false;
    }
    if (at->phase->limit_us && !at->halts_in_phase) {
        at->phase_lowers_limit = at->halts > 0;
        at->limit_ns = at->phase->limit_us * US_NS;

        struct kvm_enable_cap limit = {.cap = KVM_CAP_HALT_POLL, .args = {at->limit_ns}};

        EXPECT_IOCTL(attempt, caller->guest->vm.fd, KVM_ENABLE_CAP, &limit);
    }
    if (!at->phase->halts)
        return 0;
    at->halts++;
    at->halts_in_phase++;
    sample(attempt, caller, &at->before);
    at->begin_ns = now_ns();
    return at->phase->halt_us * US_NS;
}

static uint64_t parameter(struct attempt *attempt, const char *name)
{
    int64_t value = read_number("/sys/module/kvm/parameters/%s", name);

    if (value < 0)
        skip(attempt, FEATURE_NONE, short_text("kvm's %s cannot be read", name).text);
    return (uint64_t)value;
}

/*
 * Runs the script once. Returns the index of a halt that has been right in no try so far, or -1. It
 * prefers a halt that was seen to be wrong.
 */
static int try_script(struct attempt *attempt, struct replay *replay)
{
    replay->at = (struct progress){.phase = scripts[attempt->check->variant],
                                   .limit_ns = parameter(attempt, "halt_poll_ns")};
    attempt_program(attempt);
    free(replay->at.before);
    free(replay->at.after);
    for (uint32_t index = 0; index < replay->at.halts; index++)
        if (!replay->was_right[index] && replay->was_wrong[index])
            return (int)index;
    for (uint32_t index = 0; index < replay->at.halts; index++)
        if (!replay->was_right[index])
            return (int)index;
    return -1;
}

/*
 * A poll rightly stops for any other task, even one that runs too briefly to make the pCPU look
 * busy. So this thread polls on the same pCPU, and returns whether a task preempted it.
 */
static bool other_task_wants_pcpu(struct attempt *attempt, uint64_t window_ns)
{
    cpu_set_t allowed = cpus_move_to(attempt_plan(attempt, 0).cpus);
    struct rusage before, after;

    sleep_for_ns(5 * MS_NS); /* Let the work that is left from destroying the VM finish. */
    getrusage(RUSAGE_THREAD, &before);
    for (uint64_t end_ns = now_ns() + later(window_ns, MS_NS); now_ns() < end_ns;)
        sched_yield();
    getrusage(RUSAGE_THREAD, &after);
    cpus_move_to(allowed);
    return after.ru_nivcsw > before.ru_nivcsw;
}

static const char *why_not_right(const struct replay *replay, int halt)
{
    return replay->was_wrong[halt] ? replay->errors[halt].text
                                   : "the window was too small to show that it follows the limit";
}

static void check_script(struct attempt *attempt)
{
    AUTO_FREE struct replay *replay = allocate(1, sizeof *replay);
    int unproven_halt = -1, busy_tries = 0, disturbed_tries = 0;
    bool is_busy = false;

    attempt->private_data = replay;
    replay->grow = parameter(attempt, "halt_poll_ns_grow");
    replay->grow_start_ns = parameter(attempt, "halt_poll_ns_grow_start");
    replay->shrink = parameter(attempt, "halt_poll_ns_shrink");
    if (!replay->grow)
        skip(attempt, FEATURE_NONE, "kvm has halt_poll_ns_grow=0, so it never polls");
    for (int tries = 0; tries < MAX_TRIES && !is_busy; tries++) {
        if (attempt->outcome.kind != OUTCOME_PASS)
            return;
        if (unproven_halt >= 0)
            attempt_note_retry(attempt, why_not_right(replay, unproven_halt));
        unproven_halt = try_script(attempt, replay);
        if (unproven_halt < 0) {
            if (!replay->judged)
                skip_inconclusive(attempt, "each timer ran out before its halt began");
            return;
        }
        if (replay->cut_window_ns[unproven_halt])
            disturbed_tries += other_task_wants_pcpu(attempt, replay->cut_window_ns[unproven_halt]);
        busy_tries += attempt_has_busy_pcpu(attempt);
        is_busy = busy_tries > 1 + tries / 2;
    }
    if (!replay->was_wrong[unproven_halt])
        skip(attempt, FEATURE_NONE, why_not_right(replay, unproven_halt));
    EXPECT_BUG(attempt, replay->bugs[unproven_halt], false, "%s",
               why_not_right(replay, unproven_halt));
    if (is_busy || (replay->cut_window_ns[unproven_halt] && disturbed_tries >= MAX_TRIES / 4))
        skip_failure_if_noise(&attempt->outcome);
}

#define REPLAYED \
    .modes = RING_0_KVM, .run = check_script, .serve = serve_next_halt, .program = &halt_as_told, \
    .vcpus = 1, .on_one_pcpu = true, .needs_stats = true

static const struct check checks[] = {
    {"halt polling catches wakes",
     .promise =
         "the window is multiplied until it outlasts a steady halt, and a wake ends the poll",
     .where = "kvm_vcpu_halt, grow_halt_poll_ns, update_halt_poll_stats", .variant = GROWING,
     REPLAYED},
    {"the polling window shrinks",
     .promise = "each halt past the limit divides it, or ends polling",
     .where = "kvm_vcpu_halt, shrink_halt_poll_ns", .variant = SHRINKING, REPLAYED},
    {"a poll stops at the VM's limit",
     .promise = "the window grows up to it, and follows it down at once",
     .where = "kvm_vcpu_halt, kvm_vcpu_max_halt_poll_ns", .variant = CAPPED, REPLAYED},
    {"halt polling obeys the host's limit",
     .promise = "a VM with no limit of its own has the module's halt_poll_ns",
     .where = "kvm_vcpu_max_halt_poll_ns", .variant = BY_DEFAULT, REPLAYED},
};
SMOKE_KIND(poll, checks);
#endif
