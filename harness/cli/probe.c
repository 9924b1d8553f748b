/* The probe command: what this host can do, and how to mend what it cannot. */
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/host/cpus.h"
#include "harness/sweep/measure.h"

/* `why_not` is NULL for a feature that the host has. */
static void add_feature(json_t *features, const char *name, const char *why_not, const char *remedy)
{
    PUT(features, name,
        json_pack("{sb so ss?}", "available", !why_not, "why_not",
                  why_not ? json_text(why_not) : json_null(), "remedy", why_not ? remedy : NULL));
}

static void add_kvm_features(json_t *features, const struct host *host, const cpu_set_t *cpu)
{
    static const char hardware[] = "use a host whose KVM has VT-x or AMD-V";
    const char *no_ple = host_lacks_ple(host, 0),
               *no_tracing = "the kvm:kvm_exit tracepoint fires only on hardware exits";
    const uint64_t no_window[2] = {0};
    AUTO_FREE struct exit_trace *trace = allocate(1, sizeof *trace);

    if (!host->interprets_ring0) {
        exits_begin(trace, cpu, host->kvm.is_amd, no_window);
        perf_end(&trace->feed);
        no_tracing = trace->is_available ? NULL : trace->why_not.text;
    }
    add_feature(features, "native_ring0",
                host->interprets_ring0 ? "this KVM interprets ring 0" : NULL, hardware);
    add_feature(features, "kvm_kick", host->has_kvm_wake ? NULL : host->no_kvm_wake.text, hardware);
    add_feature(features, "ple", no_ple,
                host->interprets_ring0
                    ? hardware
                    : "reload the module with its defaults, on a host that is not itself a guest");
    add_feature(features, "exit_reasons", no_tracing,
                host->interprets_ring0 ? hardware : "mount tracefs, and run as root");
    add_feature(features, "pause_exit_count", no_ple ? "there is no PLE" : no_tracing, NULL);
    add_feature(features, "stats", host->kvm.has_stats ? NULL : "KVM has no binary statistics",
                "use Linux 5.14 or later");
}

static json_t *probe_json(const struct host *host, const struct error *no_kvm)
{
    cpu_set_t allowed = cpus_allowed(), first = cpus_first(1);
    AUTO_FREE char *cpu_list = cpus_text(&allowed);
    struct switch_trace switches = {0};
    json_t *features = json_object();

    add_feature(features, "kvm", host->has_kvm ? NULL : no_kvm->text, NULL);
    if (host->has_kvm)
        add_kvm_features(features, host, &first);
    switches_begin(&switches, &first);
    switches_free(&switches);
    add_feature(features, "exact_stalls", switches.is_available ? NULL : switches.why_not.text,
                "it needs perf_event_paranoid at 2 or below, and no seccomp filter on perf");
    return json_pack(
        "{so ss so so ss? so}", "host", host_json(host), "cpu_list", cpu_list, "max_vcpus",
        host->has_kvm ? json_integer(host->kvm.max_vcpus) : json_null(), "ring",
        host->has_kvm ? json_integer(host->interprets_ring0 ? 3 : 0) : json_null(), "wake",
        host->has_kvm ? (host->has_kvm_wake ? "kvm" : "vmm") : NULL, "features", features);
}

static void add_facts(struct table *table, json_t *facts)
{
    const char *name;
    json_t *value;

    json_object_foreach (facts, name, value) {
        AUTO_FREE char *shown = json_shown(value);

        if (!json_is_object(value)) {
            table_cell(table, name);
            table_cell(table, json_is_real(value) ? rounded(json_real_value(value)).text : shown);
        }
    }
}

static void print_probe(json_t *probe)
{
    struct table table = {0};
    const char *name;
    json_t *feature;

    table_column(&table, "host", false);
    table_column(&table, "", false);
    add_facts(&table, json_at(probe, "host"));
    add_facts(&table, probe);
    table_print(&table, FORMAT_TABLE, stdout);
    putchar('\n');
    table_column(&table, "feature", false);
    table_column(&table, "", false);
    json_object_foreach (json_at(probe, "features"), name, feature) {
        const char *why_not = text_at(feature, "why_not"), *remedy = text_at(feature, "remedy");
        AUTO_FREE char *text = formatted("no: %s%s%s", why_not, *remedy ? "; " : "", remedy);

        table_cell(&table, name);
        table_cell(&table, *why_not ? text : "yes");
    }
    table_print(&table, FORMAT_TABLE, stdout);
}

bool probe_main(const struct arguments *arguments, struct error *error)
{
    struct host host;
    bool has_kvm = measure_prepare(&host, &arguments->settings, 10 * MS_NS, error);
    json_auto_t *probe = probe_json(&host, error);

    if (arguments->format == FORMAT_JSON) {
        json_dumpf(probe, stdout, RECORD_DUMP_FLAGS);
        putchar('\n');
    } else {
        print_probe(probe);
    }
    host_close(&host);
    return has_kvm;
}
