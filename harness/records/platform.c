/* A record's platform: the host that it ran on, and the method by which it was measured. */
#include "harness/base/memory.h"
#include "harness/records/record.h"

#include <string.h>

enum { DEFAULT_PAUSE_FILTER_THRESH = 128 };

/* Empty for the two processors that records had before they named theirs, so those still pool. */
static const char *other_emulated_cpu(const json_t *record)
{
    const char *model = text_at(record, "host.emulated_cpu");

    return strcmp(model, AMD_CPU_MODEL) != 0 && strcmp(model, INTEL_CPU_MODEL) != 0 ? model : "";
}

char *record_platform(const json_t *record)
{
    const char *emulator = text_at(record, "host.emulator");
    const char *kind = json_is_true(json_at(record, "host.nested")) ? "nested KVM" : "KVM";
    bool was_traced = !strcmp(text_at(record, "config.exit_reasons"), "on");
    const char *options = text_at(record, "config.kvm_options");
    const char *kernel = text_at(record, "config.kernel");
    const char *modules = text_at(record, "config.modules");
    const char *how = strcmp(emulator, "model") ? ", emulated by " : ", simulated by the ";
    const char *features = text_at(record, "config.sched_features");
    const char *arguments = text_at(record, "config.kernel_args");
    const char *cpu = other_emulated_cpu(record);
    AUTO_FREE char *under = formatted(
        "%s%s%s%s%s%s%s%s%s%s%s%s", *emulator ? how : "", emulator, *cpu ? " as " : "", cpu,
        *kernel ? " from " : "", kernel, *modules ? ", modules from " : "", modules,
        *features ? ", with " : "", features, *arguments ? ", booted with " : "", arguments);

    if (json_is_true(json_at(record, "config.native")))
        return formatted("native threads, no VM%s", under);
    if (*emulator)
        kind = "KVM";
    if (json_is_true(json_at(record, "host.software_kvm")))
        kind = "software KVM";
    return formatted("ring %.0f, %s wake, %s%s (%s%s%s)%s", number_at(record, "config.ring"),
                     text_at(record, "config.wake"), was_traced ? "exits traced, " : "", kind,
                     text_at(record, "host.kvm_backend"), *options ? " " : "", options, under);
}

static void put_key_part(FILE *out, const json_t *value)
{
    AUTO_FREE char *text = json_shown(value);

    fputs(text, out);
    fputc('\n', out);
}

static const char *const key_facts[] = {
    "name",    "kernel",     "cpu_model",    "kvm_backend", "nested",
    "ple_gap", "ple_window", "halt_poll_ns", "cpu_quota",   "pause_filter_count"};

static void put_host_key(FILE *out, const json_t *host)
{
    const json_t *thresh = json_at(host, "pause_filter_thresh");

    for (size_t i = 0; i < COUNT_OF(key_facts); i++)
        put_key_part(out, json_at(host, key_facts[i]));
    /* Older records lack it, and should go on pooling with those that have the default. */
    if (number_at(host, "pause_filter_count") > 0 && json_is_integer(thresh) &&
        json_integer_value(thresh) != DEFAULT_PAUSE_FILTER_THRESH)
        put_key_part(out, thresh);
}

static char *key_of(const json_t *record, bool with_host)
{
    const json_t *config = json_at(record, "config");
    char *key;
    size_t length;
    FILE *out = or_exit(open_memstream(&key, &length));

    put_key_part(out, json_at(record, "host.emulator"));
    fprintf(out, "%s\n", other_emulated_cpu(record));
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++)
        if (flags[id].role == ROLE_METHOD || (flags[id].role == ROLE_HOST && with_host))
            put_key_part(out, json_at(config, flags[id].field));
    if (with_host)
        put_host_key(out, json_at(record, "host"));
    fclose(out);
    return key;
}

char *record_platform_key(const json_t *record)
{
    return key_of(record, true);
}

char *record_method_key(const json_t *record)
{
    return key_of(record, false);
}

const char *record_platform_fact(size_t index)
{
    static const char *const others[] = {"pause_filter_thresh", "kvm_build", NULL};

    return index < COUNT_OF(key_facts) ? key_facts[index] : others[index - COUNT_OF(key_facts)];
}

/* These are in no key, since older records lack them and not everybody can read them all. */
char *record_host_changes(const json_t *old_host, const json_t *new_host)
{
    static const char *const facts[] = {"scheduler.slice_ns",
                                        "scheduler.hrtick",
                                        "scheduler.autogroup",
                                        "scheduler.sched_ext",
                                        "apicv",
                                        "kvm_build"};
    char *changes = NULL;

    for (size_t i = 0; i < COUNT_OF(facts); i++) {
        const json_t *old = json_at(old_host, facts[i]);
        const json_t *new = json_at(new_host, facts[i]);

        if (!old || !new || json_is_null(old) || json_is_null(new) || json_equal(old, new))
            continue;

        AUTO_FREE char *before = changes;
        AUTO_FREE char *old_text = json_shown(old);
        AUTO_FREE char *new_text = json_shown(new);

        changes = formatted("%s%shost.%s from %s to %s", before ? before : "", before ? ", " : "",
                            facts[i], old_text, new_text);
    }
    return changes;
}
