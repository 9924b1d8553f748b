/* Follows each PLE exit and each yield through the context switches that came after it. */
#include "harness/stalls/boosts.h"

#include "harness/base/memory.h"
#include "harness/stalls/awaited.h"

const char *const trigger_names[TRIGGERS] = {"ple", "yield"};
const char *const boost_names[BOOSTS] = {"needed", "other_vcpu", "other_task", "stayed",
                                         "not_needed"};

/* How long another pCPU may take to act on a yield. */
#define REMOTE_NS (50 * US_NS)

/* A longer gap between two vCPUs on one pCPU means that some other task ran. */
enum { GAP_OVER_SHORTEST = 5 };
#define LEAST_GAP_NS (20 * US_NS)
#define MOST_GAP_NS (500 * US_NS)

/* When a VM's vCPUs began and ceased to wait for a pCPU. Only each item's end counts. */
struct run_queue {
    struct intervals arrivals, departures;
};

struct finder {
    const struct timeline *timeline;
    uint16_t *longest_waiters;
    uint64_t remote_cycles, gap_cycles;
    struct run_queue queue;
    struct awaited_set awaited;
};

static uint64_t cycles_of(const struct timeline *timeline, uint64_t ns)
{
    return (uint64_t)((double)ns * timeline->session->host->tsc_per_ns);
}

/* Records of a switch name only our own threads, so the others show as gaps. */
static uint64_t direct_switch_cycles(const struct timeline *timeline)
{
    uint64_t shortest = cycles_of(timeline, MOST_GAP_NS) / GAP_OVER_SHORTEST;

    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        const struct intervals *runs = &timeline->pcpus[cpu];

        for (size_t i = 1; i < runs->count; i++)
            shortest = earlier(shortest, runs->items[i].begin - runs->items[i - 1].end);
    }
    return later(GAP_OVER_SHORTEST * shortest, cycles_of(timeline, LEAST_GAP_NS));
}

static int by_end(const void *one, const void *other)
{
    return ORDER(((const struct interval *)one)->end, ((const struct interval *)other)->end);
}

static struct run_queue run_queue_of(const struct timeline *timeline, const struct guest *guest)
{
    const struct track *tracks =
        &timeline->tracks[guest->vcpu_threads - timeline->session->vcpu_threads];
    struct intervals arrivals = {0}, departures = {0};

    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        struct interval stretch = {.end = timeline->window.begin};

        for (enum state state;
             (state = track_next(&tracks[id], &stretch, timeline->window.end)) != STATES;) {
            if (state != STATE_PREEMPTED)
                continue;
            *APPEND(arrivals.items, arrivals.count) = (struct interval){.end = stretch.begin};
            *APPEND(departures.items, departures.count) = stretch;
        }
    }
    sort(arrivals.items, arrivals.count, sizeof *arrivals.items, by_end);
    sort(departures.items, departures.count, sizeof *departures.items, by_end);
    return (struct run_queue){arrivals, departures};
}

/* A halted vCPU is no candidate, unless it is the awaited one, which has been kicked. */
static double chance_at(const struct finder *finder, uint64_t at)
{
    const struct awaited_set *awaited = &finder->awaited;
    size_t candidates =
        intervals_seek(&finder->queue.arrivals, at) - intervals_seek(&finder->queue.departures, at);

    for (uint32_t i = 0; i < awaited->count; i++)
        if (intervals_at(&finder->timeline->tracks[awaited->vcpu_threads[i]].states[STATE_HALTED],
                         at))
            candidates++;
    return (double)awaited->count / (double)later(candidates, awaited->count);
}

static bool is_awaited(const struct awaited_set *awaited, uint32_t vcpu_thread)
{
    for (uint32_t i = 0; i < awaited->count; i++)
        if (awaited->vcpu_threads[i] == vcpu_thread)
            return true;
    return false;
}

/* The end of the awaited vCPUs' absence that ends first. */
static uint64_t first_return(const struct finder *finder, uint64_t at)
{
    uint64_t first = UINT64_MAX;

    for (uint32_t i = 0; i < finder->awaited.count; i++) {
        const struct track *track = &finder->timeline->tracks[finder->awaited.vcpu_threads[i]];

        first = earlier(first, intervals_at(&track->states[STATE_PREEMPTED], at)->end);
    }
    return first;
}

/* The spinner's first absence within the try, or NULL. */
static const struct interval *absence_in(const struct track *track, struct interval try)
{
    const struct intervals *absences = &track->states[STATE_PREEMPTED];
    size_t index = intervals_seek(absences, try.begin);

    if (index == absences->count || absences->items[index].begin >= try.end)
        return NULL;
    return &absences->items[index];
}

static enum boost successor_of(const struct finder *finder, uint32_t spinner,
                               const struct interval *away)
{
    const struct vcpu_thread *vcpu_threads = finder->timeline->session->vcpu_threads;
    const struct intervals *runs = &finder->timeline->pcpus[away->tag];
    size_t index = intervals_seek(runs, away->begin);

    if (index == runs->count || runs->items[index].begin > away->begin + finder->gap_cycles)
        return BOOST_OTHER_TASK;

    uint32_t next = runs->items[index].tag;

    if (is_awaited(&finder->awaited, next))
        return BOOST_NEEDED;
    if (next == spinner || vcpu_threads[next].vm != vcpu_threads[spinner].vm)
        return BOOST_OTHER_TASK;
    return BOOST_OTHER_VCPU;
}

/* Whether an awaited vCPU began to run by then, on a pCPU that the spinner had not just left. */
static bool ran_elsewhere(const struct finder *finder, const struct interval *away, uint64_t at,
                          uint64_t until)
{
    uint64_t back = first_return(finder, at);
    const struct interval *here =
        away ? intervals_at(&finder->timeline->pcpus[away->tag], back) : NULL;

    if (back > until || back >= finder->timeline->window.end)
        return false;
    return !here || !is_awaited(&finder->awaited, here->tag);
}

static enum boost outcome_of(const struct finder *finder, uint32_t spinner, struct interval try,
                             uint64_t next_try)
{
    const struct interval *away = absence_in(&finder->timeline->tracks[spinner], try);
    enum boost here = away ? successor_of(finder, spinner, away) : BOOST_STAYED;

    if (away && ran_elsewhere(finder, away, try.begin, away->begin + finder->remote_cycles))
        return BOOST_NEEDED;
    /* What happens after the spinner's next try belongs to that one. */
    if (!away &&
        ran_elsewhere(finder, NULL, try.begin, earlier(try.end + finder->remote_cycles, next_try)))
        return BOOST_NEEDED;
    return here;
}

static void end_streak(struct boost_counts *counts, uint64_t tries)
{
    counts->streaks += tries > 0;
    counts->tries += tries;
    counts->most_tries = later(counts->most_tries, tries);
}

static void judge_tries(struct finder *finder, uint32_t spinner, const struct intervals *tries,
                        struct boost_counts *counts)
{
    const struct timeline *timeline = finder->timeline;
    uint64_t streak = 0, streak_return = 0;

    for (size_t i = 0; i < tries->count; i++) {
        struct interval try = tries->items[i];
        uint64_t next_try = i + 1 < tries->count ? tries->items[i + 1].begin : UINT64_MAX;

        if (try.begin < timeline->window.begin || try.begin >= timeline->window.end)
            continue;
        awaited_find(timeline, finder->longest_waiters, spinner, try.begin, &finder->awaited);
        if (!finder->awaited.count) {
            counts->by_outcome[BOOST_NOT_NEEDED]++;
            continue;
        }
        counts->by_outcome[outcome_of(finder, spinner, try, next_try)]++;
        counts->by_chance += chance_at(finder, try.begin);
        if (try.begin >= streak_return) {
            end_streak(counts, streak);
            streak = 0;
        }
        streak++;
        streak_return = first_return(finder, try.begin);
    }
    end_streak(counts, streak);
}

static struct intervals pause_exits_of(const struct vcpu_thread *vcpu_thread)
{
    const struct switch_trace *clock = &vcpu_thread->session->switches;
    const struct thread_exits *thread =
        exits_of_thread(&vcpu_thread->session->exits, (uint32_t)vcpu_thread->thread.tid);
    struct intervals exits = {allocate(thread->pause_count, sizeof *exits.items),
                              thread->pause_count};

    for (size_t i = 0; i < exits.count; i++) {
        exits.items[i].begin = switches_to_tsc(clock, thread->pauses[i].exit_ns);
        exits.items[i].end = switches_to_tsc(clock, thread->pauses[i].entry_ns);
    }
    return exits;
}

static void judge_guest(struct finder *finder, const struct guest *guest,
                        struct boost_counts counts[TRIGGERS])
{
    const struct timeline *timeline = finder->timeline;

    finder->queue = run_queue_of(timeline, guest);
    for (uint32_t id = 0; id < guest->job->vcpus; id++) {
        uint32_t spinner = (uint32_t)(guest->vcpu_threads - timeline->session->vcpu_threads) + id;
        struct intervals exits = pause_exits_of(&guest->vcpu_threads[id]);

        judge_tries(finder, spinner, &exits, &counts[TRIGGER_PLE]);
        judge_tries(finder, spinner, &timeline->tracks[spinner].yields, &counts[TRIGGER_YIELD]);
        free(exits.items);
    }
    free(finder->queue.arrivals.items);
    free(finder->queue.departures.items);
}

void boosts_find(const struct timeline *timeline, struct boost_counts counts[TRIGGERS])
{
    const struct session *session = timeline->session;

    if (!session->switches.is_available)
        return;

    AUTO_FREE uint16_t *longest_waiters = awaited_longest_waiters(timeline);
    AUTO_FREE uint32_t *awaited = allocate(session->vcpu_thread_count, sizeof *awaited);
    struct finder finder = {.timeline = timeline,
                            .longest_waiters = longest_waiters,
                            .remote_cycles = cycles_of(timeline, REMOTE_NS),
                            .gap_cycles = direct_switch_cycles(timeline),
                            .awaited.vcpu_threads = awaited};

    counts[TRIGGER_PLE].is_known = session->exits.is_available;
    counts[TRIGGER_YIELD].is_known = true;
    for (uint32_t vm = 0; vm < session->plan.vms - session->plan.neighbours; vm++)
        judge_guest(&finder, &session->guests[vm], counts);
}
