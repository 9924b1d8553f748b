/* A timeline for Perfetto: full detail around the longest stalls, and a summary of them all. */
#include "harness/base/json.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"
#include "harness/stalls/stalls.h"

enum {
    MAX_EVENTS = 300000, /* of at most 130 bytes each */
    MARGIN_NS = 50000,
    SUMMARY_BUCKETS = 200,
    HOST_PID = 1, /* a VM is a "process" too, and a vCPU or pCPU is a "thread" */
    FIRST_VM_PID = 2,
    FIRST_LOCK_TID = 10000,
    TIDS_PER_PID = 100000, /* Perfetto wants thread ids that no two processes share */
};

struct tracer {
    const struct timeline *timeline;
    FILE *out; /* NULL while only counting */
    size_t events;
};

static double to_us(const struct tracer *tracer, uint64_t tsc)
{
    const struct timeline *timeline = tracer->timeline;

    /* Whole nanoseconds, so that neighbouring slices meet exactly. */
    return round((double)(tsc - timeline->window.begin) / timeline->session->host->tsc_per_ns) /
           1000;
}

static void put_head(struct tracer *tracer, char phase, const char *name, uint32_t pid,
                     uint32_t tid)
{
    fprintf(tracer->out, ",\n{\"ph\":\"%c\",\"name\":\"%s\",\"pid\":%u,\"tid\":%u", phase, name,
            pid, pid * TIDS_PER_PID + tid);
}

static void put_slice(struct tracer *tracer, const char *name, uint32_t pid, uint32_t tid,
                      struct interval time)
{
    tracer->events++;
    if (!tracer->out)
        return;
    put_head(tracer, 'X', name, pid, tid);
    fprintf(tracer->out, ",\"ts\":%.3f,\"dur\":%.3f}", to_us(tracer, time.begin),
            to_us(tracer, time.end) - to_us(tracer, time.begin));
}

static void put_name(struct tracer *tracer, const char *kind, uint32_t pid, uint32_t tid,
                     const char *name)
{
    put_head(tracer, 'M', kind, pid, tid);
    fprintf(tracer->out, ",\"args\":{\"name\":\"%s\"}}", name);
}

/* From the start of a kick to the end of the halt that it ended. */
static void put_arrow(struct tracer *tracer, const struct vcpu_thread *from, struct interval kick,
                      uint64_t until)
{
    const struct vcpu_thread *to = &tracer->timeline->session->vcpu_threads[kick.tag];
    const struct intervals *halts = &tracer->timeline->tracks[kick.tag].states[STATE_HALTED];
    size_t index = intervals_seek(halts, kick.begin);

    if (index == halts->count || halts->items[index].begin > kick.end)
        return;
    tracer->events += 2;
    if (!tracer->out)
        return;
    put_head(tracer, 's', "kick", FIRST_VM_PID + from->vm, from->id);
    fprintf(tracer->out, ",\"cat\":\"kick\",\"id\":%zu,\"ts\":%.3f}", tracer->events,
            to_us(tracer, kick.begin) + 0.001);
    put_head(tracer, 'f', "kick", FIRST_VM_PID + to->vm, to->id);
    fprintf(tracer->out, ",\"cat\":\"kick\",\"id\":%zu,\"bp\":\"e\",\"ts\":%.3f}", tracer->events,
            to_us(tracer, earlier(halts->items[index].end, until)) - 0.001);
}

static void put_vcpu(struct tracer *tracer, uint32_t index, struct interval range)
{
    const struct vcpu_thread *vcpu_thread = &tracer->timeline->session->vcpu_threads[index];
    const struct track *track = &tracer->timeline->tracks[index];
    const struct intervals *kicks = &track->states[STATE_KICKING];
    struct interval stretch = {.end = range.begin};
    enum state state;

    while ((state = track_next(track, &stretch, range.end)) != STATES) {
        put_slice(tracer, state_names[state], FIRST_VM_PID + vcpu_thread->vm, vcpu_thread->id,
                  stretch);
        if (state != STATE_KICKING)
            continue;

        const struct interval *kick = &kicks->items[intervals_seek(kicks, stretch.begin)];

        if (kick->begin == stretch.begin)
            put_arrow(tracer, vcpu_thread, stretch, range.end);
    }
}

static void put_pcpu(struct tracer *tracer, uint32_t cpu, struct interval range)
{
    const struct intervals *runs = &tracer->timeline->pcpus[cpu];

    for (size_t i = intervals_seek(runs, range.begin); i < runs->count; i++) {
        struct interval run = runs->items[i];
        const struct vcpu_thread *vcpu_thread = &tracer->timeline->session->vcpu_threads[run.tag];

        if (run.begin >= range.end)
            break;
        run.begin = later(run.begin, range.begin);
        run.end = earlier(run.end, range.end);
        put_slice(tracer, short_text("VM %u vCPU %u", vcpu_thread->vm, vcpu_thread->id).text,
                  HOST_PID, cpu, run);
    }
}

static void put_range(struct tracer *tracer, struct interval range)
{
    for (uint32_t i = 0; i < tracer->timeline->session->vcpu_thread_count; i++)
        put_vcpu(tracer, i, range);
    for (uint32_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        put_pcpu(tracer, cpu, range);
}

static void put_track_names(struct tracer *tracer)
{
    const struct session *session = tracer->timeline->session;

    put_name(tracer, "process_name", HOST_PID, 0, "host");
    for (uint32_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &session->plan.cpus))
            put_name(tracer, "thread_name", HOST_PID, cpu, short_text("pCPU %u", cpu).text);
    for (uint32_t vm = 0; vm < session->guests_created; vm++) {
        put_name(tracer, "process_name", FIRST_VM_PID + vm, 0, short_text("VM %u", vm).text);
        for (uint32_t id = 0; id < session->guests[vm].job->vcpus; id++)
            put_name(tracer, "thread_name", FIRST_VM_PID + vm, id, short_text("vCPU %u", id).text);
        for (uint32_t lock = 0; lock + 1 < session->guests[vm].arena.lock_count; lock++)
            put_name(tracer, "thread_name", FIRST_VM_PID + vm, FIRST_LOCK_TID + lock,
                     short_text("stalls of lock %u", lock).text);
    }
}

/* A counter for each cause: the share of time that locks spent stalled, over the whole window. */
static void put_summary(struct tracer *tracer, const struct stalls *stalls)
{
    struct interval window = tracer->timeline->window;
    uint64_t width = (window.end - window.begin) / SUMMARY_BUCKETS + 1;
    uint64_t lost[SUMMARY_BUCKETS + 1][CAUSES] = {0};

    for (size_t i = 0; i < stalls->count; i++) {
        const struct stall *stall = &stalls->items[i];
        uint64_t begin = stall->begin_tsc - window.begin;
        uint64_t end = stall->end_tsc - window.begin;

        for (uint64_t bucket = begin / width; bucket * width < end; bucket++)
            lost[bucket][stall->cause] +=
                earlier(end, (bucket + 1) * width) - later(begin, bucket * width);
    }
    for (size_t bucket = 0; bucket <= SUMMARY_BUCKETS; bucket++) {
        put_head(tracer, 'C', "% of time stalled", HOST_PID, 0);
        fprintf(tracer->out,
                ",\"ts\":%.3f,\"args\":", to_us(tracer, window.begin + bucket * width));
        for (enum cause cause = 0; cause < CAUSES; cause++)
            fprintf(tracer->out, "%c\"%s\":%.1f", cause ? ',' : '{', cause_names[cause],
                    100 * (double)lost[bucket][cause] / (double)width);
        fputs("}}", tracer->out);
    }
}

/* Chooses the time around the longest stalls that fit. Gives how many those are. */
static size_t choose_ranges(const struct stalls *stalls, struct intervals *ranges)
{
    const struct timeline *timeline = stalls->timeline;
    uint64_t margin = (uint64_t)(MARGIN_NS * timeline->session->host->tsc_per_ns);
    struct tracer counter = {timeline, NULL, 0};

    for (size_t i = 0; i < stalls->count; i++, counter.events++) {
        const struct stall *stall = &stalls->items[i];
        struct interval range = timeline_around(timeline, stall->begin_tsc, stall->end_tsc, margin);

        put_range(&counter, range);
        if (counter.events > MAX_EVENTS)
            break;
        *APPEND(ranges->items, ranges->count) = range;
    }

    size_t kept = ranges->count;

    intervals_normalise(ranges);
    return kept;
}

void stalls_write_trace(const struct stalls *stalls, const char *title, FILE *out)
{
    struct tracer tracer = {stalls->timeline, out, 0};
    struct intervals ranges = {0};
    size_t kept = choose_ranges(stalls, &ranges);
    uint32_t locks = stalls->timeline->locks_per_vm;
    json_auto_t *about = json_pack("{ss sI sI}", "command", title, "stalls",
                                   (json_int_t)stalls->count, "stalls_shown", (json_int_t)kept);

    /* Each later event begins with a comma, so one that is always there comes first. */
    fprintf(out,
            "{\"traceEvents\":[\n{\"ph\":\"M\",\"name\":\"process_sort_index\",\"pid\":%d,"
            "\"args\":{\"sort_index\":-1}}",
            HOST_PID);
    put_track_names(&tracer);
    put_summary(&tracer, stalls);
    for (size_t i = 0; i < ranges.count; i++)
        put_range(&tracer, ranges.items[i]);
    for (size_t i = 0; i < kept; i++) {
        const struct stall *stall = &stalls->items[i];

        put_slice(&tracer, short_text("stall: %s", cause_names[stall->cause]).text,
                  FIRST_VM_PID + stall->lock / locks, FIRST_LOCK_TID + stall->lock % locks,
                  (struct interval){stall->begin_tsc, stall->end_tsc, 0});
    }
    fputs("\n],\"displayTimeUnit\":\"ns\",\"otherData\":", out);
    json_dumpf(about, out, RECORD_DUMP_FLAGS);
    fputs("}\n", out);
    free(ranges.items);
}
