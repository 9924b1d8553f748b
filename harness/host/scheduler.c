/* Reads the scheduler's settings. Those in debugfs need root. */
#include "harness/host/scheduler.h"

#include "harness/base/files.h"

#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel's struct sched_attr, which older C libraries lack. */
struct attributes {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t runtime_ns, deadline_ns, period_ns;
};

static bool get_fair_attributes(struct attributes *attributes)
{
    if (syscall(SYS_sched_getattr, 0, attributes, sizeof *attributes, 0) < 0)
        return false;
    return attributes->policy == SCHED_OTHER;
}

void scheduler_request_slice(uint64_t slice_ns)
{
    struct attributes attributes;

    if (!get_fair_attributes(&attributes))
        return;
    attributes.runtime_ns = slice_ns;
    syscall(SYS_sched_setattr, 0, &attributes, 0);
}

/* Before Linux 6.6 there is no fixed slice, and before 6.12 a thread is not told its own. */
static int64_t read_slice_ns(void)
{
    struct attributes attributes;

    if (get_fair_attributes(&attributes) && attributes.runtime_ns)
        return (int64_t)attributes.runtime_ns;
    return read_number("/sys/kernel/debug/sched/base_slice_ns");
}

/* The second file is from before Linux 5.13. */
static bool lists_feature(const char *name)
{
    return file_has_word(name, "/sys/kernel/debug/sched/features") ||
           file_has_word(name, "/sys/kernel/debug/sched_features");
}

struct scheduler scheduler_read(void)
{
    struct scheduler scheduler = {
        .slice_ns = read_slice_ns(),
        .hrtick = -1,
        .autogroup = read_number("/proc/sys/kernel/sched_autogroup_enabled"),
        .has_sched_ext = file_has_word("disabled", "/sys/kernel/sched_ext/state") ? 0 : -1};

    if (lists_feature("HRTICK"))
        scheduler.hrtick = 1;
    else if (lists_feature("NO_HRTICK"))
        scheduler.hrtick = 0;
    if (read_text(scheduler.sched_ext, sizeof scheduler.sched_ext,
                  "/sys/kernel/sched_ext/root/ops"))
        scheduler.has_sched_ext = 1;
    return scheduler;
}
