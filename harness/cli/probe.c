/* The probe command: what this host can do, and how to mend what it cannot. */
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/host/cpus.h"
#include "harness/measure/trial.h"
#include "harness/smoke/suite.h"

static const char hardware[] = "use a host whose KVM has VT-x or AMD-V, or --emulate";

/* `why_not` is NULL for a feature that the host has. */
static void add_feature(json_t *features, const char *name, const char *why_not, const char *remedy)
{
    json_put(features, name,
             json_pack("{sb so ss?}", "available", !why_not, "why_not",
                       why_not ? json_text(why_not) : json_null(), "remedy",
                       why_not ? remedy : NULL));
}

/* A nested host may offer the filter and never deliver it, so the trial has the last word. */
static void add_ple(json_t *features, const struct host *host, double pause_exits)
{
    const char *why_not = host_lacks_ple(host, 0);
    const char *remedy =
        "reload the module with its defaults, on a host that is not itself a guest";
    AUTO_FREE char *undelivered =
        formatted("it is offered, but %d PAUSEs in a trial took no exit", TRIAL_PAUSES);

    if (!why_not && pause_exits < 1)
        why_not = undelivered;
    if (host->interprets_ring0)
        remedy = hardware;
    if (host_hides_ple(host))
        remedy = "mount /sys";
    add_feature(features, "ple", why_not, remedy);
    if (host_hides_ple(host))
        json_put(json_at(features, "ple"), "available", json_null());
}

static void add_early_kick(json_t *features, const char *name, const char *check,
                           const struct host *host)
{
    struct outcome outcome = {.kind = OUTCOME_SKIP, .why.text = "KVM does not serve the kick"};

    if (host->kvm_wake == SUPPORT_WORKS || host->kicks_by_msi)
        outcome = suite_try(check, host);
    add_feature(features, name, outcome.kind == OUTCOME_PASS ? NULL : outcome.why.text,
                outcome.kind == OUTCOME_FAIL ? "see docs/findings.md" : NULL);
}

static void add_kvm_features(json_t *features, const struct host *host, double pause_exits)
{
    const char *no_tracing = host->can_trace_exits ? NULL : host->no_exit_trace.text;
    const char *no_ple = host_hides_ple(host) ? "PLE is unknown" : "there is no PLE";
    bool kick_is_broken = host->kvm_wake == SUPPORT_BROKEN;

    add_feature(features, "native_ring0",
                host->interprets_ring0 ? "this KVM interprets ring 0" : NULL, hardware);
    add_feature(features, "kvm_kick",
                host->kvm_wake == SUPPORT_WORKS ? NULL : host->no_kvm_wake.text,
                kick_is_broken ? "this KVM offers the kick, so it is broken: see spinvisor smoke"
                               : hardware);
    add_early_kick(features, "early_kick_in_place", EARLY_KICK_IN_PLACE, host);
    add_early_kick(features, "early_kick_in_new_vm", EARLY_KICK_IN_NEW_VM, host);
    add_ple(features, host, pause_exits);
    add_feature(features, "exit_reasons", no_tracing,
                host->interprets_ring0 ? hardware : "mount tracefs, and run as root");
    add_feature(features, "pause_exit_count", host_lacks_ple(host, 0) ? no_ple : no_tracing, NULL);
    add_feature(features, "stats", host->kvm.has_stats ? NULL : "KVM has no binary statistics",
                "use Linux 5.14 or later");
}

static json_t *probe_json(const struct host *host, const struct error *no_kvm)
{
    cpu_set_t allowed = cpus_allowed();
    cpu_set_t first = cpus_first(allowed, 1);
    double pause_exits = host->has_kvm && !host_lacks_ple(host, 0) ? trial_pause_exits(host) : NAN;
    const char *wake = host->kvm_wake == SUPPORT_WORKS ? "kvm" : "vmm";
    AUTO_FREE char *cpu_list = cpus_text(&allowed);
    struct switch_trace switches = {0};
    json_t *features = json_object();

    add_feature(features, "kvm", host->has_kvm ? NULL : no_kvm->text, NULL);
    if (host->has_kvm)
        add_kvm_features(features, host, pause_exits);
    switches_begin(&switches, &first);
    switches_free(&switches);
    add_feature(features, "exact_stalls", switches.is_available ? NULL : switches.why_not.text,
                "it needs perf_event_paranoid at 2 or below, and no seccomp filter on perf");
    add_feature(features, "groups",
                host->delegation.is_granted ? NULL : host->delegation.why_not.text,
                delegation_remedy());

    json_t *probe = json_object();

    json_put(probe, "host", record_host(host, &allowed));
    json_put(probe, "cpu_list", json_string(cpu_list));
    json_put(probe, "max_vcpus", host->has_kvm ? json_integer(host->kvm.max_vcpus) : json_null());
    json_put(probe, "ring",
             host->has_kvm ? json_integer(host->interprets_ring0 ? 3 : 0) : json_null());
    json_put(probe, "wake", host->has_kvm ? json_string(wake) : json_null());
    json_put(probe, "trial_pause_exits", json_count(pause_exits));
    json_put(probe, "features", features);
    return probe;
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
    struct table table = table_with("host|");
    const char *name;
    json_t *feature;

    add_facts(&table, json_at(probe, "host"));
    add_facts(&table, json_at(probe, "host.scheduler"));
    add_facts(&table, probe);
    table_print(&table, FORMAT_TABLE, stdout);
    putchar('\n');
    table = table_with("feature|");
    json_object_foreach (json_at(probe, "features"), name, feature) {
        const char *why_not = text_at(feature, "why_not");
        const char *remedy = text_at(feature, "remedy");
        const char *answer = json_is_null(json_at(feature, "available")) ? "unknown" : "no";
        AUTO_FREE char *text =
            formatted("%s: %s%s%s", answer, why_not, *remedy ? "; " : "", remedy);

        table_cell(&table, name);
        table_cell(&table, *why_not ? text : "yes");
    }
    table_print(&table, FORMAT_TABLE, stdout);
}

bool probe_main(const struct arguments *arguments, struct error *error)
{
    AUTO_HOST struct host host = NO_HOST;
    struct config config;

    if (!config_parse(&config, &arguments->settings, error))
        return false;

    struct host_needs needs = needs_of(&config);

    needs.needs_groups = true;
    if (needs_emulator(&config))
        return emulate_command(arguments, &config, &needs, stderr, error);

    bool has_kvm = measure_prepare(&host, &needs, 10 * MS_NS, error);
    json_auto_t *probe = probe_json(&host, error);

    if (arguments->format == FORMAT_JSON)
        json_print_line(probe, stdout);
    else
        print_probe(probe);
    return has_kvm;
}
