/* Follows the kvm:kvm_exit tracepoint through perf. */
#include "harness/session/exits.h"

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

enum { VMX_BASIC_REASON = 0xffff };

struct reason {
    int64_t code;
    const char *name;
};

/* The build's headers may be older than the kernel, so each list ends with the later exits. */
static const struct reason vmx_reasons[] = {VMX_EXIT_REASONS,      {74, "BUS_LOCK"},
                                            {75, "NOTIFY"},        {84, "MSR_READ_IMM"},
                                            {85, "MSR_WRITE_IMM"}, {0, NULL}};
static const struct reason svm_reasons[] = {
    SVM_EXIT_REASONS, {0xa5, "buslock"}, {0xa6, "idle-halt"}, {0, NULL}};

static bool find_tracepoint(struct exit_trace *trace)
{
    static const char *const mounts[] = {"/sys/kernel/tracing", "/sys/kernel/debug/tracing"};
    char format[4096];
    bool denied = false;

    for (size_t i = 0; i < COUNT_OF(mounts); i++) {
        if (!read_text(format, sizeof format, "%s/events/kvm/kvm_exit/format", mounts[i])) {
            denied |= errno == EACCES;
            continue;
        }

        const char *id = strstr(format, "ID:"), *field = strstr(format, " exit_reason;");
        const char *offset = field ? strstr(field, "offset:") : NULL;

        if (!id || !offset)
            return FAIL(&trace->why_not, ERROR_HOST, "kvm:kvm_exit has no field exit_reason");
        trace->tracepoint = strtoull(id + strlen("ID:"), NULL, 10);
        trace->reason_offset = strtoull(offset + strlen("offset:"), NULL, 10);
        return true;
    }
    return FAIL(&trace->why_not, ERROR_HOST, "cannot read the kvm:kvm_exit tracepoint: %s",
                denied ? "permission denied; it needs root, or CAP_PERFMON and access to tracefs"
                       : "tracefs is not mounted at /sys/kernel/tracing");
}

static void count_exit(void *context, const struct perf_event_header *record, uint16_t cpu)
{
    /* A sample is its time, the size of the tracepoint's data, and that data. */
    enum { TIME_AT = sizeof *record, DATA_AT = TIME_AT + sizeof(uint64_t) + sizeof(uint32_t) };
    struct exit_trace *trace = context;
    uint64_t at_ns, open_ns = __atomic_load_n(&trace->edge_ns[0], __ATOMIC_ACQUIRE);
    uint64_t close_ns = __atomic_load_n(&trace->edge_ns[1], __ATOMIC_ACQUIRE);
    uint32_t reason;

    (void)cpu;
    if (record->type != PERF_RECORD_SAMPLE)
        return;
    memcpy(&at_ns, (const uint8_t *)record + TIME_AT, sizeof at_ns);
    memcpy(&reason, (const uint8_t *)record + DATA_AT + trace->reason_offset, sizeof reason);
    if (!trace->is_amd)
        reason &= VMX_BASIC_REASON;
    if (open_ns && at_ns >= open_ns && (!close_ns || at_ns < close_ns))
        trace->by_reason[reason < EXIT_REASONS ? reason : EXIT_REASONS]++;
}

void exits_begin(struct exit_trace *trace, const cpu_set_t *cpus, bool is_amd,
                 const uint64_t *edge_ns)
{
    trace->is_amd = is_amd;
    trace->edge_ns = edge_ns;
    trace->feed = (struct perf_feed){.consume = count_exit, .context = trace};
    if (!find_tracepoint(trace))
        return;

    struct perf_event_attr attributes = {.type = PERF_TYPE_TRACEPOINT,
                                         .config = trace->tracepoint,
                                         .sample_period = 1,
                                         .sample_type = PERF_SAMPLE_TIME | PERF_SAMPLE_RAW,
                                         .clockid = CLOCK_MONOTONIC};

    trace->is_available = perf_begin(&trace->feed, attributes, cpus, &trace->why_not);
}

int exits_open_pause_counter(const struct exit_trace *trace)
{
    struct perf_event_attr attributes = {.type = PERF_TYPE_TRACEPOINT, .config = trace->tracepoint};
    struct short_text filter = short_text(
        "exit_reason == %d", trace->is_amd ? SVM_EXIT_PAUSE : EXIT_REASON_PAUSE_INSTRUCTION);
    int fd = trace->is_available ? perf_open(&attributes, -1) : -1;

    if (fd >= 0 && ioctl(fd, PERF_EVENT_IOC_SET_FILTER, filter.text) < 0) {
        close(fd);
        return -1;
    }
    return fd;
}

struct short_text exits_reason_name(const struct exit_trace *trace, uint32_t code)
{
    for (const struct reason *at = trace->is_amd ? svm_reasons : vmx_reasons; at->name; at++)
        if (at->code == code)
            return short_text("%s", at->name);
    return code == EXIT_REASONS ? short_text("other") : short_text("%#x", code);
}
