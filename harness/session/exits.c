/* Reads kvm:kvm_exit and kvm:kvm_entry through perf, and pairs each exit with the next entry. */
#include "harness/session/exits.h"

#include "harness/base/clock.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <asm/kvm.h>
#include <asm/svm.h>
#include <asm/vmx.h>
#include <errno.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { VMX_BASIC_REASON_MASK = 0xffff, MAX_PAUSES_PER_THREAD = 1 << 20 };

/* The layout of a PERF_RECORD_SAMPLE. Only the samples of kvm:kvm_exit have data_bytes and data. */
struct sample_record {
    struct perf_event_header header;
    uint32_t pid, tid;
    uint64_t raw_ns;
    uint32_t data_bytes;
    uint8_t data[];
};

struct traced_event {
    uint64_t raw_ns;
    uint32_t tid;
    uint32_t reason;
    bool is_entry;
};

struct reason {
    int64_t code;
    const char *name;
};

/* The build's headers may be older than the running kernel, so each list adds the newer reasons. */
static const struct reason vmx_reasons[] = {VMX_EXIT_REASONS,      {74, "BUS_LOCK"},
                                            {75, "NOTIFY"},        {84, "MSR_READ_IMM"},
                                            {85, "MSR_WRITE_IMM"}, {0, NULL}};
static const struct reason svm_reasons[] = {
    SVM_EXIT_REASONS, {0xa5, "buslock"}, {0xa6, "idle-halt"}, {0, NULL}};

static uint32_t pause_reason(const struct exit_trace *trace)
{
    return trace->is_amd ? SVM_EXIT_PAUSE : EXIT_REASON_PAUSE_INSTRUCTION;
}

enum { FORMAT_BYTES = 4096 };

static bool read_format(const char *name, char format[FORMAT_BYTES], struct error *error)
{
    static const char *const mounts[] = {"/sys/kernel/tracing", "/sys/kernel/debug/tracing"};
    bool denied = false;

    for (size_t i = 0; i < COUNT_OF(mounts); i++) {
        if (read_text(format, FORMAT_BYTES, "%s/events/kvm/%s/format", mounts[i], name))
            return true;
        denied |= errno == EACCES;
    }
    return FAIL(error, ERROR_HOST, "cannot read the kvm:%s tracepoint: %s", name,
                denied ? "permission denied; it needs root, or CAP_PERFMON and access to tracefs"
                       : "tracefs is not mounted at /sys/kernel/tracing");
}

/* Returns the number that follows `label` in `text`, or 0 if `text` is NULL or lacks the label. */
static uint64_t number_after(const char *text, const char *label)
{
    const char *found = text ? strstr(text, label) : NULL;

    return found ? strtoull(found + strlen(label), NULL, 10) : 0;
}

static void keep_entry(void *context, const struct perf_event_header *header, uint16_t cpu)
{
    const struct sample_record *record = (const void *)header;
    struct exit_trace *trace = context;

    (void)cpu;
    if (header->type == PERF_RECORD_SAMPLE)
        *APPEND(trace->events, trace->event_count) =
            (struct traced_event){record->raw_ns, record->tid, 0, true};
}

static void keep_exit(void *context, const struct perf_event_header *header, uint16_t cpu)
{
    const struct sample_record *record = (const void *)header;
    struct exit_trace *trace = context;
    uint32_t reason;

    (void)cpu;
    if (header->type != PERF_RECORD_SAMPLE)
        return;
    memcpy(&reason, record->data + trace->reason_offset, sizeof reason);
    if (!trace->is_amd)
        reason &= VMX_BASIC_REASON_MASK;
    *APPEND(trace->events, trace->event_count) =
        (struct traced_event){record->raw_ns, record->tid, reason, false};
}

static bool open_feeds(struct exit_trace *trace, const cpu_set_t *cpus, struct error *error)
{
    char format[FORMAT_BYTES];
    struct perf_event_attr attributes = {.type = PERF_TYPE_TRACEPOINT,
                                         .sample_period = 1,
                                         .sample_type = PERF_SAMPLE_TID | PERF_SAMPLE_TIME,
                                         .clockid = CLOCK_MONOTONIC_RAW};

    if (!read_format("kvm_exit", format, error))
        return false;
    trace->exit_tracepoint_id = number_after(format, "ID:");
    trace->reason_offset = number_after(strstr(format, " exit_reason;"), "offset:");
    if (!trace->reason_offset)
        return FAIL(error, ERROR_HOST, "kvm:kvm_exit has no field exit_reason");
    if (!read_format("kvm_entry", format, error))
        return false;
    attributes.config = number_after(format, "ID:");
    if (!perf_begin(&trace->entries, attributes, cpus, error))
        return false;
    attributes.config = trace->exit_tracepoint_id;
    attributes.sample_type |= PERF_SAMPLE_RAW;
    return perf_begin(&trace->exits, attributes, cpus, error);
}

void exits_begin(struct exit_trace *trace, const cpu_set_t *cpus)
{
    trace->exits = (struct perf_feed){.consume = keep_exit, .context = trace};
    trace->entries = (struct perf_feed){.consume = keep_entry, .context = trace};
    trace->is_available = open_feeds(trace, cpus, &trace->why_not);
    if (!trace->is_available)
        perf_end(&trace->entries);
}

static struct exit_tally *tally_of(struct exit_tallies *tallies, uint32_t reason)
{
    for (size_t i = 0; i < tallies->count; i++)
        if (tallies->items[i].reason == reason)
            return &tallies->items[i];
    *APPEND(tallies->items, tallies->count) = (struct exit_tally){.reason = reason};
    return &tallies->items[tallies->count - 1];
}

static struct thread_exits *find_thread(const struct exit_trace *trace, uint32_t tid)
{
    for (size_t i = 0; i < trace->thread_count; i++)
        if (trace->threads[i].tid == tid)
            return &trace->threads[i];
    return NULL;
}

static void count_exit(const struct exit_trace *trace, struct thread_exits *thread,
                       const struct traced_event *exit)
{
    uint64_t start_ns = __atomic_load_n(&trace->boundary_ns[0], __ATOMIC_ACQUIRE);
    uint64_t end_ns = __atomic_load_n(&trace->boundary_ns[1], __ATOMIC_ACQUIRE);
    bool is_before_window = !start_ns || exit->raw_ns < start_ns;
    bool is_after_window = end_ns && exit->raw_ns >= end_ns;

    thread->pending_exit_ns = 0;
    if (is_before_window || is_after_window)
        return;
    tally_of(&thread->tallies, exit->reason)->count++;
    thread->pending_reason = exit->reason;
    thread->pending_exit_ns = exit->raw_ns;
}

static void count_entry(struct exit_trace *trace, struct thread_exits *thread, uint64_t entry_ns)
{
    uint64_t exit_ns = thread->pending_exit_ns;

    if (!exit_ns)
        return;

    struct exit_tally *tally = tally_of(&thread->tallies, thread->pending_reason);

    tally->timed++;
    tally->total_ns += entry_ns - exit_ns;
    tally->longest_ns = later(tally->longest_ns, entry_ns - exit_ns);
    thread->pending_exit_ns = 0;
    if (!trace->keeps_pause_exits || thread->pending_reason != pause_reason(trace))
        return;
    if (thread->pause_count < MAX_PAUSES_PER_THREAD)
        *APPEND(thread->pauses, thread->pause_count) = (struct pause_exit){exit_ns, entry_ns};
    else
        trace->pauses_lost++;
}

static int by_thread_and_time(const void *first, const void *second)
{
    const struct traced_event *one = first;
    const struct traced_event *other = second;

    return one->tid != other->tid ? ORDER(one->tid, other->tid) : ORDER(one->raw_ns, other->raw_ns);
}

/*
 * A thread's events are spread over several ring buffers, which are read one after another. Events
 * that happen after the reading has begun may be seen in one buffer and missed in another. Such
 * events are therefore kept, uncounted, for the next call.
 */
void exits_drain(struct exit_trace *trace)
{
    uint64_t drain_began_ns = clock_ns(CLOCK_MONOTONIC_RAW);
    struct thread_exits *thread = NULL;
    size_t kept = 0;

    perf_drain(&trace->exits);
    perf_drain(&trace->entries);
    sort(trace->events, trace->event_count, sizeof *trace->events, by_thread_and_time);
    for (size_t i = 0; i < trace->event_count; i++) {
        const struct traced_event *event = &trace->events[i];

        if (!thread || thread->tid != event->tid)
            thread = find_thread(trace, event->tid);
        if (!thread) {
            thread = APPEND(trace->threads, trace->thread_count);
            *thread = (struct thread_exits){.tid = event->tid};
        }
        if (event->raw_ns > drain_began_ns)
            trace->events[kept++] = *event;
        else if (event->is_entry)
            count_entry(trace, thread, event->raw_ns);
        else
            count_exit(trace, thread, event);
    }
    trace->event_count = kept;
}

void exits_end(struct exit_trace *trace)
{
    exits_drain(trace);
    perf_end(&trace->exits);
    perf_end(&trace->entries);
}

void exits_free(struct exit_trace *trace)
{
    exits_end(trace);
    for (size_t i = 0; i < trace->thread_count; i++) {
        free(trace->threads[i].tallies.items);
        free(trace->threads[i].pauses);
    }
    free(trace->threads);
    free(trace->events);
}

const struct thread_exits *exits_of_thread(const struct exit_trace *trace, uint32_t tid)
{
    static const struct thread_exits none;
    const struct thread_exits *thread = find_thread(trace, tid);

    return thread ? thread : &none;
}

uint64_t exits_pause_loop_count(const struct exit_trace *trace, uint32_t tid)
{
    const struct exit_tallies *tallies = &exits_of_thread(trace, tid)->tallies;

    for (size_t i = 0; i < tallies->count; i++)
        if (tallies->items[i].reason == pause_reason(trace))
            return tallies->items[i].count;
    return 0;
}

static int by_reason(const void *one, const void *other)
{
    return ORDER(((const struct exit_tally *)one)->reason,
                 ((const struct exit_tally *)other)->reason);
}

struct exit_tallies exits_in_all(const struct exit_trace *trace)
{
    struct exit_tallies all = {0};

    for (size_t thread = 0; thread < trace->thread_count; thread++) {
        const struct exit_tallies *own = &trace->threads[thread].tallies;

        for (size_t i = 0; i < own->count; i++) {
            const struct exit_tally *one = &own->items[i];
            struct exit_tally *sum = tally_of(&all, one->reason);

            sum->count += one->count;
            sum->timed += one->timed;
            sum->total_ns += one->total_ns;
            sum->longest_ns = later(sum->longest_ns, one->longest_ns);
        }
    }
    sort(all.items, all.count, sizeof *all.items, by_reason);
    return all;
}

int exits_open_pause_counter(const struct exit_trace *trace)
{
    struct perf_event_attr attributes = {.type = PERF_TYPE_TRACEPOINT,
                                         .config = trace->exit_tracepoint_id};
    struct short_text filter = short_text("exit_reason == %u", pause_reason(trace));
    int fd = trace->is_available ? perf_open(&attributes, -1) : -1;

    if (fd >= 0 && ioctl(fd, PERF_EVENT_IOC_SET_FILTER, filter.text) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

struct short_text exits_reason_name(const struct exit_trace *trace, uint32_t reason)
{
    for (const struct reason *at = trace->is_amd ? svm_reasons : vmx_reasons; at->name; at++)
        if (at->code == reason)
            return short_text("%s", at->name);
    return short_text("%#x", reason);
}
