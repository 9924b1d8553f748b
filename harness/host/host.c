#include "harness/host/host.h"

#include "guest/worker.h"
#include "harness/base/clock.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <cpuid.h>
#include <limits.h>
#include <string.h>

#define CPUID_BRAND 0x80000002U

static void describe_cpu(struct host *host)
{
    uint32_t brand[13] = {0}, eax, ebx, ecx, edx;

    for (size_t i = 0; i < 3; i++)
        __cpuid(CPUID_BRAND + i, brand[4 * i], brand[4 * i + 1], brand[4 * i + 2],
                brand[4 * i + 3]);

    const char *text = (const char *)brand + strspn((const char *)brand, " ");
    size_t length = strlen(text);

    while (length && text[length - 1] == ' ')
        length--;
    memcpy(host->cpu_model, text, length);
    __cpuid(1, eax, ebx, ecx, edx);
    host->is_nested = ecx >> 31;
}

/* The tightest quota from this cgroup up to the root, in either version's files. */
static double quota_along(char *path, bool is_version2)
{
    double tightest = NAN;

    for (char *end = path + strlen(path); end; end = strrchr(path, '/')) {
        char text[64], *period;
        double quota = -1;

        *end = '\0';
        if (!is_version2) {
            int64_t quota_us = read_number("/sys/fs/cgroup/cpu%s/cpu.cfs_quota_us", path);

            if (quota_us > 0)
                quota = (double)quota_us /
                        (double)read_number("/sys/fs/cgroup/cpu%s/cpu.cfs_period_us", path);
        } else if (read_text(text, sizeof text, "/sys/fs/cgroup%s/cpu.max", path)) {
            quota = strtod(text, &period);
            quota = quota > 0 ? quota / strtod(period, NULL) : -1;
        }
        if (quota > 0)
            tightest = fmin(tightest, quota);
    }
    return tightest;
}

static double cpu_quota(void)
{
    char text[PATH_MAX], *rest = text;
    double quota = NAN;

    read_text(text, sizeof text, "/proc/self/cgroup");
    for (char *line; (line = strsep(&rest, "\n"));) {
        char *path = strchr(line, '/');

        if (path && (!strncmp(line, "0::", 3) || strstr(line, ":cpu:") || strstr(line, ":cpu,")))
            quota = fmin(quota, quota_along(path, line[0] == '0'));
    }
    return quota;
}

void host_describe(struct host *host)
{
    *host = (struct host){.kvm.fd = -1, .cpu_quota = cpu_quota()};
    uname(&host->names);
    describe_cpu(host);

    /* The modules zero these parameters when the processor lacks the feature. */
    host->ple_gap = read_number("/sys/module/kvm_intel/parameters/ple_gap");
    host->ple_window = read_number("/sys/module/kvm_intel/parameters/ple_window");
    host->pause_filter_count = read_number("/sys/module/kvm_amd/parameters/pause_filter_count");
    host->halt_poll_ns = read_number("/sys/module/kvm/parameters/halt_poll_ns");
}

void host_close(struct host *host)
{
    kvm_close(&host->kvm);
}

/* The fastest of many short samples is the one that nothing interrupted. */
void host_calibrate(struct host *host, uint64_t budget_ns)
{
    enum { WORK_TURNS = 16384, PAUSE_TURNS = 512, FEWEST_SAMPLES = 8 };
    struct clock_pair begin = clock_pair_now();
    uint64_t work_cycles = UINT64_MAX, pause_cycles = UINT64_MAX, until_ns = now_ns() + budget_ns;

    for (int sample = 0; sample < FEWEST_SAMPLES || now_ns() < until_ns; sample++) {
        uint64_t begin_tsc = now_tsc();

        do_work(WORK_TURNS);

        uint64_t middle_tsc = now_tsc();

        for (int i = 0; i < PAUSE_TURNS; i++)
            cpu_relax();

        uint64_t end_tsc = now_tsc();

        work_cycles = middle_tsc - begin_tsc < work_cycles ? middle_tsc - begin_tsc : work_cycles;
        pause_cycles = end_tsc - middle_tsc < pause_cycles ? end_tsc - middle_tsc : pause_cycles;
    }

    struct clock_pair end = clock_pair_now();

    host->tsc_per_ns = (double)(end.tsc - begin.tsc) / (double)(end.raw_ns - begin.raw_ns);
    host->calibration.work_ns = (double)work_cycles / host->tsc_per_ns / WORK_TURNS;
    host->calibration.pause_ns = (double)pause_cycles / host->tsc_per_ns / PAUSE_TURNS;
}

const char *host_lacks_ple(const struct host *host, uint32_t ring)
{
    if (host->interprets_ring0)
        return "this KVM runs guests without VT-x or AMD-V";
    if (host->kvm.is_amd)
        return host->pause_filter_count > 0
                   ? NULL
                   : "kvm_amd has pause_filter_count=0, by choice or because the CPU has no filter";
    if (host->ple_gap <= 0)
        return "kvm_intel has ple_gap=0, by choice or because the CPU offers no PLE";
    return ring ? "Intel's PLE sees only ring 0" : NULL;
}

static json_t *parameter(int64_t value)
{
    return value < 0 ? json_null() : json_integer(value);
}

json_t *host_json(const struct host *host)
{
    json_t *json = json_object();

    PUT(json, "name", json_text(host->names.nodename));
    PUT(json, "kernel", json_text(host->names.release));
    PUT(json, "cpu_model", json_text(host->cpu_model));
    PUT(json, "kvm_backend", host->backend ? json_string(host->backend) : json_null());
    PUT(json, "software_kvm", host->has_kvm ? json_boolean(host->interprets_ring0) : json_null());
    PUT(json, "nested", json_boolean(host->is_nested));
    PUT(json, "ple", host->has_kvm ? json_boolean(!host_lacks_ple(host, 0)) : json_null());
    PUT(json, "ple_gap", parameter(host->ple_gap));
    PUT(json, "ple_window", parameter(host->ple_window));
    PUT(json, "pause_filter_count", parameter(host->pause_filter_count));
    PUT(json, "halt_poll_ns", parameter(host->halt_poll_ns));
    PUT(json, "tsc_khz", json_count(host->tsc_per_ns * 1e6));
    PUT(json, "pause_ns", json_measured(host->calibration.pause_ns));
    PUT(json, "work_ns", json_measured(host->calibration.work_ns));
    PUT(json, "cpu_quota", json_measured(host->cpu_quota));
    return json;
}
