/* Builds each vCPU's track of states, and answers questions about intervals. */
#include "harness/stalls/timeline.h"

#include "harness/base/memory.h"

const char *const state_names[STATES] = {"halted", "preempted", "kicking", "holding", "spinning"};

static void add_interval(struct intervals *intervals, uint64_t begin, uint64_t end, uint32_t tag)
{
    if (begin < end)
        *APPEND(intervals->items, intervals->count) = (struct interval){begin, end, tag};
}

static int by_begin(const void *one, const void *other)
{
    return ORDER(((const struct interval *)one)->begin, ((const struct interval *)other)->begin);
}

void intervals_normalise(struct intervals *intervals)
{
    struct interval *items = intervals->items;
    size_t kept = 0;

    sort(items, intervals->count, sizeof *items, by_begin);
    for (size_t i = 0; i < intervals->count; i++) {
        if (kept && items[i].begin < items[kept - 1].end)
            items[kept - 1].end = later(items[kept - 1].end, items[i].end);
        else
            items[kept++] = items[i];
    }
    intervals->count = kept;
}

size_t intervals_seek(const struct intervals *intervals, uint64_t at)
{
    size_t low = 0;
    size_t high = intervals->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (intervals->items[middle].end > at)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

const struct interval *intervals_at(const struct intervals *intervals, uint64_t at)
{
    size_t index = intervals_seek(intervals, at);

    if (index == intervals->count || intervals->items[index].begin > at)
        return NULL;
    return &intervals->items[index];
}

uint64_t intervals_overlap(const struct intervals *intervals, uint64_t begin, uint64_t end)
{
    uint64_t total = 0;

    for (size_t i = intervals_seek(intervals, begin); i < intervals->count; i++) {
        uint64_t from = later(intervals->items[i].begin, begin);

        if (from >= end)
            break;
        total += earlier(intervals->items[i].end, end) - from;
    }
    return total;
}

enum state track_next(const struct track *track, struct interval *stretch, uint64_t until)
{
    for (uint64_t at = stretch->end, change; at < until; at = change) {
        change = until;
        for (enum state state = 0; state < STATES; state++) {
            const struct intervals *intervals = &track->states[state];
            size_t index = intervals_seek(intervals, at);

            if (index == intervals->count)
                continue;

            const struct interval *next = &intervals->items[index];

            if (next->begin <= at) {
                *stretch = (struct interval){at, earlier(next->end, change), next->tag};
                return state;
            }
            change = earlier(change, next->begin);
        }
    }
    return STATES;
}

static uint64_t on_host(const struct guest *guest, uint64_t tsc)
{
    return tsc ? tsc - (uint64_t)guest->tsc_offset : STILL_OPEN;
}

/* A span is the guest's word, so its numbers are checked before they index anything. */
static void add_span(struct timeline *timeline, uint32_t vm, struct span span)
{
    const struct guest *guest = &timeline->session->guests[vm];
    uint32_t vcpus = guest->job->vcpus;
    uint32_t first = (uint32_t)(guest->vcpu_threads - timeline->session->vcpu_threads);
    uint32_t subjects =
        span.kind == SPAN_KICK || span.kind == SPAN_ANSWER ? vcpus : guest->arena.lock_count;

    if (span.vcpu >= vcpus || span.subject >= subjects || !span.begin_tsc)
        return;

    struct track *track = &timeline->tracks[first + span.vcpu];
    struct intervals *states = track->states;
    struct intervals *const calls[] = {[SPAN_HALT] = &states[STATE_HALTED],
                                       [SPAN_KICK] = &states[STATE_KICKING],
                                       [SPAN_YIELD] = &track->yields,
                                       [SPAN_ANSWER] = &track->answers};

    span.begin_tsc = on_host(guest, span.begin_tsc);
    span.acquired_tsc = on_host(guest, span.acquired_tsc);
    span.end_tsc = on_host(guest, span.end_tsc);
    if (span.kind >= SPAN_HALT && span.kind <= SPAN_ANSWER) {
        add_interval(calls[span.kind], span.begin_tsc, span.end_tsc, first + span.subject);
        return;
    }
    span.vcpu = (uint16_t)(first + span.vcpu);
    span.subject = (uint16_t)(vm * timeline->locks_per_vm + span.subject);
    add_interval(&states[STATE_SPINNING], span.begin_tsc, span.acquired_tsc, span.subject);
    add_interval(&states[STATE_HOLDING], span.acquired_tsc, span.end_tsc, 0);
    *APPEND(timeline->turns, timeline->turn_count) = span;
}

/* The logs, then what a stop left unlogged: open waits and halts, and each lock's last turns. */
static void add_guest(struct timeline *timeline, uint32_t vm)
{
    const struct job *job = timeline->session->guests[vm].job;
    const struct arena *arena = &timeline->session->guests[vm].arena;

    for (uint16_t id = 0; id < job->vcpus; id++) {
        const struct worker *worker = &arena->workers[id];
        struct span open_wait = {.begin_tsc = worker->began_tsc[TIMED_WAIT],
                                 .vcpu = id,
                                 .subject = (uint16_t)worker->wait_lock};
        struct span open_halt = {.begin_tsc = worker->halt_tsc, .vcpu = id, .kind = SPAN_HALT};

        for (size_t i = 0; i < earlier(worker->log.count, job->log_capacity); i++)
            add_span(timeline, vm, arena->spans[(size_t)id * job->log_capacity + i]);
        timeline->lost_spans += worker->log.lost;
        add_span(timeline, vm, open_wait);
        add_span(timeline, vm, open_halt);
    }
    for (uint32_t lock = 0; lock < arena->lock_count; lock++)
        for (size_t i = 0; i < RECENT_TURNS; i++)
            add_span(timeline, vm, arena->locks[lock].recent.turns[i]);
}

static int by_lock_and_time(const void *first, const void *second)
{
    const struct span *one = first;
    const struct span *other = second;

    if (one->subject != other->subject)
        return ORDER(one->subject, other->subject);
    if (one->acquired_tsc != other->acquired_tsc)
        return ORDER(one->acquired_tsc, other->acquired_tsc);
    return ORDER(one->begin_tsc, other->begin_tsc);
}

static void sort_turns(struct timeline *timeline)
{
    struct span *turns = timeline->turns;
    size_t kept = 0;

    sort(turns, timeline->turn_count, sizeof *turns, by_lock_and_time);
    for (size_t i = 0; i < timeline->turn_count; i++)
        if (!kept || by_lock_and_time(&turns[kept - 1], &turns[i]))
            turns[kept++] = turns[i];
    timeline->turn_count = kept;
}

static int by_thread_and_time(const void *first, const void *second)
{
    const struct context_switch *one = first;
    const struct context_switch *other = second;

    return one->tid != other->tid ? ORDER(one->tid, other->tid) : ORDER(one->raw_ns, other->raw_ns);
}

/* The vCPU thread's index, or the count of vCPU threads for any other thread. */
static uint32_t thread_with(const struct session *session, uint32_t tid)
{
    uint32_t index = 0;

    while (index < session->vcpu_thread_count &&
           (uint32_t)session->vcpu_threads[index].thread.tid != tid)
        index++;
    return index;
}

static void add_switches(struct timeline *timeline)
{
    const struct session *session = timeline->session;
    const struct switch_trace *trace = &session->switches;
    uint32_t index = 0;

    sort(trace->switches, trace->count, sizeof *trace->switches, by_thread_and_time);
    for (size_t i = 0; i < trace->count; i++) {
        const struct context_switch *now = &trace->switches[i];
        const struct context_switch *next = now + 1;
        bool is_last = i + 1 == trace->count || next->tid != now->tid;
        bool records_were_lost = !is_last && next->is_out == now->is_out;

        if (i == 0 || now[-1].tid != now->tid)
            index = thread_with(session, now->tid);
        if (index == session->vcpu_thread_count || records_were_lost)
            continue;

        uint64_t begin = switches_to_tsc(trace, now->raw_ns);
        uint64_t end = is_last ? timeline->window.end : switches_to_tsc(trace, next->raw_ns);

        if (now->is_out)
            add_interval(&timeline->tracks[index].states[STATE_PREEMPTED], begin, end, now->cpu);
        else
            add_interval(&timeline->pcpus[now->cpu], begin, end, index);
    }
}

bool turn_follows(const struct span *turn, const struct span *previous)
{
    if (previous->subject != turn->subject || previous->acquired_tsc == STILL_OPEN)
        return false;
    return turn->acquired_tsc == STILL_OPEN || turn->turn == (uint16_t)(previous->turn + 1);
}

struct interval timeline_around(const struct timeline *timeline, uint64_t begin, uint64_t end,
                                uint64_t margin)
{
    return (struct interval){.begin = later(begin - margin, timeline->window.begin),
                             .end = earlier(end + margin, timeline->window.end)};
}

struct timeline *timeline_build(const struct session *session)
{
    struct timeline *timeline = allocate(1, sizeof *timeline);

    timeline->session = session;
    timeline->window = (struct interval){session->boundary_tsc[WINDOW_START],
                                         session->boundary_tsc[WINDOW_END], 0};
    timeline->tracks = allocate(session->vcpu_thread_count, sizeof *timeline->tracks);
    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        timeline->locks_per_vm =
            (uint32_t)later(timeline->locks_per_vm, session->guests[vm].arena.lock_count);
    for (uint32_t vm = 0; vm < session->guests_created; vm++)
        add_guest(timeline, vm);
    sort_turns(timeline);
    add_switches(timeline);
    for (uint32_t i = 0; i < session->vcpu_thread_count; i++)
        for (enum state state = 0; state < STATES; state++)
            intervals_normalise(&timeline->tracks[i].states[state]);
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        sort(timeline->pcpus[cpu].items, timeline->pcpus[cpu].count, sizeof(struct interval),
             by_begin);
    return timeline;
}

void timeline_free(struct timeline *timeline)
{
    for (uint32_t i = 0; i < timeline->session->vcpu_thread_count; i++) {
        for (enum state state = 0; state < STATES; state++)
            free(timeline->tracks[i].states[state].items);
        free(timeline->tracks[i].yields.items);
        free(timeline->tracks[i].answers.items);
    }
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        free(timeline->pcpus[cpu].items);
    free(timeline->tracks);
    free(timeline->turns);
    free(timeline);
}
