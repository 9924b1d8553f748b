/* The flag table. */
#include "harness/config/flags.h"

#include "harness/base/clock.h"
#include "harness/config/config.h"

enum {
    FOR_RUNS = FOR_RUN | FOR_SWEEP,
    FOR_TESTS = FOR_SMOKE | FOR_TORTURE,
    FOR_VMS = FOR_RUNS | FOR_REPRODUCE | FOR_TESTS | FOR_PROBE,
    FOR_ALL = 0x1ff,
};

/* clang-format off */
#define IN_CONFIG(member) .field = #member, .offset = offsetof(struct config, member)
#define CHOICES(...) .choices = (const char *const[]){__VA_ARGS__, NULL}
#define SETTING(rank_) .role = ROLE_SETTING, .rank = (rank_)

const struct flag flags[FLAG_COUNT] = {
    [FLAG_LOCK] = {"lock", "NAME", FOR_RUNS, KIND_TEXT, "ticket",
        "the lock to measure", .field = "lock", .role = ROLE_SERIES},
    [FLAG_WORKLOAD] = {"workload", "NAME", FOR_RUNS, KIND_TEXT, "counter",
        "what the vCPUs do with it", .field = "workload", SETTING(2)},
    [FLAG_PCPUS] = {"pcpus", "N", FOR_RUNS | FOR_REPRODUCE, KIND_COUNT, NULL,
        "host CPUs, whole cores first (default: up to 8)",
        IN_CONFIG(pcpus), .min = 1, .max = CPU_SETSIZE, SETTING(3)},
    [FLAG_CPU_LIST] = {"cpu-list", "LIST", FOR_RUNS, KIND_TEXT, NULL,
        "host CPUs by number, such as 0-3,8", .field = "cpu_list", .takes_no_list = true, SETTING(4)},
    [FLAG_RATIO] = {"ratio", "R", FOR_RUNS, KIND_TEXT, "2",
        "all vCPUs over pCPUs: 2, 2:1, 2x, 1.5 or 1:2", .field = "ratio", SETTING(6)},
    [FLAG_VCPUS] = {"vcpus", "N", FOR_RUNS, KIND_COUNT, NULL,
        "vCPUs in each VM, up to KVM's limit and 4096 in all",
        IN_CONFIG(vcpus), .min = 1, .max = MAX_VCPUS, SETTING(7)},
    [FLAG_VMS] = {"vms", "N", FOR_RUNS, KIND_COUNT, "1",
        "up to 64 identical VMs; alone, each has a vCPU per pCPU",
        IN_CONFIG(vms), .min = 1, .max = MAX_VMS, SETTING(5)},
    [FLAG_PIN] = {"pin", "HOW", FOR_RUNS, KIND_CHOICE, "balanced", "balanced, stacked or free",
        IN_CONFIG(pin), CHOICES("balanced", "stacked", "free"), SETTING(8)},
    [FLAG_DURATION] = {"duration", "TIME", FOR_RUNS | FOR_REPRODUCE, KIND_TIME, "1s",
        "the measured window, 100us to 60m",
        IN_CONFIG(duration_ns), .min = 100 * US_NS, .max = 60 * MINUTE_NS, SETTING(16)},
    [FLAG_WARMUP] = {"warmup", "TIME", FOR_RUNS, KIND_TIME, "200ms",
        "before the window, up to 60m", IN_CONFIG(warmup_ns), .max = 60 * MINUTE_NS, SETTING(17)},
    [FLAG_HOLD] = {"hold", "TIME", FOR_RUNS, KIND_TIME, "400ns",
        "work inside the lock, up to 1s", IN_CONFIG(hold_ns), .max = SECOND_NS, SETTING(9)},
    [FLAG_THINK] = {"think", "TIME", FOR_RUNS, KIND_TIME, "2us",
        "work outside the lock, up to 1s", IN_CONFIG(think_ns), .max = SECOND_NS, SETTING(10)},
    [FLAG_SPIN] = {"spin", "SPINS", FOR_RUNS | FOR_REPRODUCE, KIND_SPINS, "50us",
        "before a halt: a time, 2048spins or inf", IN_CONFIG(spin), SETTING(11)},
    [FLAG_TAU] = {"tau", "SPINS", FOR_RUNS | FOR_REPRODUCE, KIND_SPINS, "2us",
        "timeout for each place in the queue", IN_CONFIG(tau), SETTING(12)},
    [FLAG_TUNE] = {"tune", "NAME=VALUE", FOR_RUNS, KIND_TEXT, NULL,
        "another tunable of the lock or workload; may be repeated", .field = "tune", .role = ROLE_SERIES},
    [FLAG_RING] = {"ring", "RING", FOR_RUNS, KIND_CHOICE, "auto",
        "where the loop runs: auto, 0 or 3",
        IN_CONFIG(ring), CHOICES("auto", "0", "3"), .role = ROLE_METHOD},
    [FLAG_WAKE] = {"wake", "WHO", FOR_RUNS, KIND_CHOICE, "auto",
        "who serves HLT and kicks: auto, kvm or vmm",
        IN_CONFIG(wake), CHOICES("auto", "kvm", "vmm"), .role = ROLE_METHOD},
    [FLAG_PLE] = {"ple", "WHEN", FOR_RUNS, KIND_CHOICE, "auto",
        "pause-loop exiting: auto, on or off",
        IN_CONFIG(ple), CHOICES("auto", "on", "off"), SETTING(13)},
    [FLAG_HALT_POLL] = {"halt-poll", "TIME", FOR_RUNS, KIND_TIME, NULL,
        "poll before sleeping in a halt, up to 1s (default: the host's)",
        IN_CONFIG(halt_poll_ns), .max = SECOND_NS, SETTING(14)},
    [FLAG_TICK] = {"tick", "HZ", FOR_RUNS, KIND_COUNT, "0",
        "timer interrupts that take a second lock, up to 5000",
        IN_CONFIG(tick_hz), .max = 5000, SETTING(15)},
    [FLAG_NATIVE] = {"native", NULL, FOR_RUNS | FOR_REPRODUCE, KIND_SWITCH, NULL,
        "host threads and no VM", IN_CONFIG(native), .takes_no_list = true, .role = ROLE_METHOD},
    [FLAG_STALLS] = {"stalls", NULL, FOR_RUNS, KIND_SWITCH, NULL,
        "find the stalls and their causes", IN_CONFIG(stalls), .takes_no_list = true},
    [FLAG_STALL_THRESHOLD] = {"stall-threshold", "TIME", FOR_RUNS | FOR_REPRODUCE, KIND_TIME, "10us",
        "the shortest stall, 1us to 1s",
        IN_CONFIG(stall_threshold_ns), .min = US_NS, .max = SECOND_NS, SETTING(18)},
    [FLAG_SEED] = {"seed", "N", FOR_RUNS, KIND_COUNT, "1",
        "for the workload and the order of a sweep", IN_CONFIG(seed), .max = MAX_EXACT},
    [FLAG_LABEL] = {"label", "TEXT", FOR_RUNS, KIND_TEXT, NULL,
        "a note to keep in the record", .field = "label", SETTING(1)},
    [FLAG_EXIT_REASONS] = {"exit-reasons", "WHEN", FOR_RUNS | FOR_REPRODUCE, KIND_CHOICE, "auto",
        "trace each exit, which costs time: auto, on or off",
        IN_CONFIG(exit_reasons), CHOICES("auto", "on", "off"), .role = ROLE_METHOD},
    [FLAG_EMULATE] = {"emulate", "CPU", FOR_VMS, KIND_CHOICE, NULL,
        "on a stock kernel's KVM: amd under QEMU, intel or amd-ple under Bochs",
        IN_CONFIG(emulate), CHOICES("", "amd", "intel", "amd-ple"), .implied = "amd", .takes_no_list = true},
    [FLAG_KERNEL] = {"kernel", "PATH", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate: a bzImage, a built tree or unpacked packages",
        IN_CONFIG(kernel), .takes_no_list = true, .role = ROLE_HOST},
    [FLAG_MODULES] = {"modules", "DIR", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate: where that kernel's modules are",
        IN_CONFIG(modules), .takes_no_list = true, .role = ROLE_HOST},
    [FLAG_KVM_OPTION] = {"kvm-option", "NAME=VALUE", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate: a parameter of KVM; may be repeated",
        IN_CONFIG(kvm_options), .takes_no_list = true, .adds_words = true, .role = ROLE_HOST},
    [FLAG_IDLE] = {"idle", "TIME", FOR_RUNS, KIND_TIME, "0",
        "halted between operations, up to 1s",
        IN_CONFIG(idle_ns), .max = SECOND_NS, SETTING(19), .older_records_lack_it = true},
    [FLAG_IPI] = {"ipi", "HOW", FOR_RUNS | FOR_REPRODUCE, KIND_CHOICE, "apic",
        "for shootdown: apic, a write for each target, or pv, a hypercall",
        IN_CONFIG(ipi), CHOICES("apic", "pv"), SETTING(20), .older_records_lack_it = true},
    [FLAG_NEIGHBOUR] = {"neighbour", "JOB", FOR_RUNS, KIND_TEXT, NULL,
        "other VMs share the pCPUs, and run this: a lock, busy or none",
        .field = "neighbour", SETTING(21), .older_records_lack_it = true},
    [FLAG_NEIGHBOURS] = {"neighbours", "N", FOR_RUNS, KIND_COUNT, NULL,
        "how many; they count in the ratio (default: 1 with --neighbour)",
        IN_CONFIG(neighbours), .max = MAX_VMS - 1, SETTING(22), .older_records_lack_it = true},
    [FLAG_SCHED_FEATURE] = {"sched-feature", "NAME", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate: such as NO_PICK_BUDDY; may be repeated",
        IN_CONFIG(sched_features), .takes_no_list = true, .adds_words = true, .role = ROLE_HOST},
    [FLAG_KERNEL_ARG] = {"kernel-arg", "TEXT", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate: for the kernel's command line; may be repeated",
        IN_CONFIG(kernel_args), .takes_no_list = true, .adds_words = true, .role = ROLE_HOST},
    [FLAG_GROUPS] = {"groups", "HOW", FOR_RUNS, KIND_CHOICE, "none",
        "a CPU cgroup for each vm, or also for each vcpu, or none",
        IN_CONFIG(groups), CHOICES("none", "vm", "vcpu"), SETTING(23), .older_records_lack_it = true},
    [FLAG_QUOTA] = {"quota", "PERCENT", FOR_RUNS, KIND_TEXT, "none",
        "cap each measured VM at this share of its pCPUs; implies --groups vm",
        .field = "quota", SETTING(24), .older_records_lack_it = true},
    [FLAG_CPU_MODEL] = {"cpu-model", "NAME", FOR_VMS, KIND_TEXT, NULL,
        "for --emulate under Bochs: another of its processors",
        IN_CONFIG(cpu_model), .takes_no_list = true},
    [FLAG_INTERVAL] = {"interval", "TIME", FOR_RUNS, KIND_TIME, NULL,
        "also count each vCPU in steps of this long, from 1ms",
        IN_CONFIG(interval_ns), .min = MS_NS, .max = 60 * MINUTE_NS, .takes_no_list = true},

    [FLAG_TRACE] = {"trace", "FILE", FOR_RUNS, KIND_TEXT, NULL,
        .help = "write a timeline for Perfetto; implies --stalls"},
    [FLAG_SERIES] = {"series", "FILE", FOR_RUN, KIND_TEXT, NULL,
        .help = "write those counts as CSV; implies --interval 100ms"},
    [FLAG_CALIBRATION] = {"calibration", "FILE", FOR_RUNS, KIND_TEXT, NULL,
        .help = "do the same work as the first record in FILE"},
    [FLAG_EXTRA_LOCKS] = {"lock", "LIST", FOR_REPRODUCE, KIND_TEXT, NULL,
        .help = "also run these locks, wherever the paper's baseline runs"},
    [FLAG_REPEAT] = {"repeat", "N", FOR_SWEEP | FOR_REPRODUCE, KIND_COUNT, "6",
        "runs of each combination, up to 10000", .min = 1, .max = 10000},
    [FLAG_SETTLE] = {"settle", "PERCENT", FOR_SWEEP, KIND_TEXT, NULL,
        .help = "then go on with those whose interval is wider than this"},
    [FLAG_BUDGET] = {"budget", "TIME", FOR_SWEEP, KIND_TIME, "10m",
        "for --settle: the whole sweep's time, up to 1440m", .max = 1440 * MINUTE_NS},
    [FLAG_RESUME] = {"resume", NULL, FOR_SWEEP, KIND_SWITCH, NULL,
        .help = "run only what the -o file lacks"},
    [FLAG_DRY_RUN] = {"dry-run", NULL, FOR_SWEEP, KIND_SWITCH, NULL,
        .help = "show the plan and its length"},
    [FLAG_AGAINST] = {"against", "FLAGS", FOR_SWEEP, KIND_TEXT, NULL,
        .help = "for --emulate: compare with boots that have these flags; may be repeated"},
    [FLAG_BASELINE] = {"baseline", "WHAT", FOR_SWEEP | FOR_REPORT, KIND_TEXT, NULL,
        .help = "speed-ups are over this lock, or this SETTING=VALUE (default: ticket)"},
    [FLAG_LIMIT] = {"limit", "LIST", FOR_SWEEP | FOR_REPORT, KIND_TEXT, NULL,
        .help = "find the highest ratio within p99-op=, max-op=, steal= or slowdown="},
    [FLAG_HTML] = {"html", "FILE", FOR_REPORT, KIND_TEXT, NULL,
        .help = "write one self-contained page, with plots"},
    [FLAG_FIGURES] = {"figures", "DIR", FOR_REPORT, KIND_TEXT, NULL,
        .help = "save each plot as an SVG file"},
    [FLAG_THRESHOLD] = {"threshold", "PERCENT", FOR_COMPARE, KIND_TEXT, "5",
        .help = "the change for the worse that is tolerated"},
    [FLAG_METRIC] = {"metric", "LIST", FOR_COMPARE, KIND_TEXT, "ops",
        .help = "what is gated: ops, wait, op, exits, boosts"},
    [FLAG_STRICT_GATE] = {"strict", NULL, FOR_COMPARE, KIND_SWITCH, NULL,
        .help = "fail unless all of OLD is shown to be within the threshold"},
    [FLAG_VERBOSE] = {"verbose", NULL, FOR_RUN, KIND_SWITCH, NULL,
        .help = "add every counter, the host and each vCPU to the table"},
    [FLAG_TORTURE_DURATION] = {"duration", "TIME", FOR_TORTURE, KIND_TIME, "30s",
        "how long to look, 100ms to 1440m", .min = 100 * MS_NS, .max = 1440 * MINUTE_NS},
    [FLAG_EVENTS] = {"events", "LIST", FOR_TORTURE, KIND_TEXT, NULL,
        .help = "those that --list shows, or none (default: all)"},
    [FLAG_TORTURE_SEED] = {"seed", "N", FOR_TORTURE, KIND_COUNT, NULL,
        "for the order of events and wake-ups (default: a new one)", .max = MAX_EXACT},
    [FLAG_JUNIT] = {"junit", "FILE", FOR_TESTS | FOR_COMPARE, KIND_TEXT, NULL,
        .help = "also write JUnit XML"},
    [FLAG_REQUIRE] = {"require", "LIST", FOR_TESTS, KIND_TEXT, NULL,
        .help = "fail if missing: kvm, kvm-kick, ple, stats, steal-time"},
    [FLAG_ONLY] = {"only", "LIST", FOR_SMOKE, KIND_TEXT, NULL,
        .help = "run these kinds of check, or the checks with these names"},
    [FLAG_LIST] = {"list", NULL, FOR_TESTS, KIND_SWITCH, NULL,
        .help = "show the checks or events, and run none"},
    [FLAG_STRICT] = {"strict", NULL, FOR_TESTS, KIND_SWITCH, NULL,
        .help = "pass no TODO, nor a failure beside other work"},
    [FLAG_ALLOW] = {"allow", "LIST", FOR_TESTS, KIND_TEXT, NULL,
        .help = "skip what fails through these known bugs, such as kick-lost-on-page-in"},
    /* Formats but smoke's are listed in the order of enum format. */
    [FLAG_RUN_FORMAT] = {"format", "FORM", FOR_RUN, KIND_CHOICE, "table",
        "table, json, csv or prometheus", CHOICES("table", "json", "csv", "", "", "prometheus")},
    [FLAG_SUMMARY_FORMAT] = {"format", "FORM", FOR_SWEEP | FOR_REPORT | FOR_COMPARE, KIND_CHOICE,
        "table", "table, markdown, csv or json", CHOICES("table", "json", "csv", "markdown")},
    [FLAG_LIST_FORMAT] = {"format", "FORM", FOR_PROBE | FOR_LIST, KIND_CHOICE, "table",
        "table or json", CHOICES("table", "json")},
    [FLAG_SMOKE_FORMAT] = {"format", "FORM", FOR_TESTS, KIND_CHOICE, "tap",
        "tap, prometheus, or ktap with kselftest's exit statuses",
        CHOICES("tap", "ktap", "prometheus")},
    [FLAG_OUTPUT] = {"output", "FILE", FOR_RUNS | FOR_REPRODUCE, KIND_TEXT, NULL,
        "append each record to FILE, or - for stdout", .letter = 'o'},
    [FLAG_HELP] = {"help", NULL, FOR_ALL, KIND_SWITCH, NULL,
        "show this help", .letter = 'h'},
};
/* clang-format on */

const enum flag_id *flags_by_rank(void)
{
    static enum flag_id order[CONFIG_FLAGS + 1];
    static size_t count;

    if (count)
        return order;
    for (unsigned rank = 1; rank <= CONFIG_FLAGS; rank++)
        for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
            if (flags[id].rank == rank)
                order[count++] = id;
    order[count] = CONFIG_FLAGS;
    return order;
}

bool setting_number(const struct settings *settings, enum flag_id id, uint64_t *number,
                    struct error *error)
{
    const struct flag *flag = &flags[id];
    const char *text = setting(settings, id);
    bool ok;

    if (flag->kind == KIND_COUNT)
        ok = parse_count(text, flag->min, flag->max, number, error);
    else if (flag->kind == KIND_TIME)
        ok = parse_time(text, flag->min, flag->max, number, error);
    else
        ok = find_name(text, "value", name_in_array, flag->choices, number, error);
    if (!ok)
        error_prefix(error, "--%s", flag->name);
    return ok;
}
