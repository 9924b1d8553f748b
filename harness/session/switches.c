/* Collects perf's context-switch records, and converts their timestamps to TSC values. */
#include "harness/session/switches.h"

#include "harness/base/memory.h"

enum { MAX_SWITCHES = 8 << 20 }; /* 128 MiB */

struct switch_record {
    struct perf_event_header header;
    uint32_t pid, tid;
    uint64_t raw_ns;
};

static void keep_switch(void *context, const struct perf_event_header *header, uint16_t cpu)
{
    const struct switch_record *record = (const void *)header;
    struct switch_trace *trace = context;

    if (header->type != PERF_RECORD_SWITCH)
        return;
    if (trace->count == MAX_SWITCHES)
        trace->feed.lost++;
    else
        *APPEND(trace->switches, trace->count) = (struct context_switch){
            record->raw_ns, record->tid, cpu, header->misc & PERF_RECORD_MISC_SWITCH_OUT};
}

void switches_begin(struct switch_trace *trace, const cpu_set_t *cpus)
{
    struct perf_event_attr attributes = {.type = PERF_TYPE_SOFTWARE,
                                         .config = PERF_COUNT_SW_DUMMY,
                                         .sample_type = PERF_SAMPLE_TID | PERF_SAMPLE_TIME,
                                         .sample_id_all = 1,
                                         .context_switch = 1,
                                         .exclude_kernel = 1,
                                         .exclude_hv = 1,
                                         .clockid = CLOCK_MONOTONIC_RAW};

    trace->feed = (struct perf_feed){.consume = keep_switch, .context = trace};
    trace->is_available = perf_begin(&trace->feed, attributes, cpus, &trace->why_not);
    trace->begin = clock_pair_now();
}

void switches_end(struct switch_trace *trace)
{
    trace->end = clock_pair_now();
    perf_end(&trace->feed);
}

void switches_free(struct switch_trace *trace)
{
    perf_end(&trace->feed);
    free(trace->switches);
}

uint64_t switches_to_tsc(const struct switch_trace *trace, uint64_t raw_ns)
{
    __int128 since_ns = (int64_t)(raw_ns - trace->begin.raw_ns);
    uint64_t total_cycles = trace->end.tsc - trace->begin.tsc;
    uint64_t total_ns = trace->end.raw_ns - trace->begin.raw_ns;

    return trace->begin.tsc + (uint64_t)(since_ns * total_cycles / total_ns);
}
