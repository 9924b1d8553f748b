/* Pools records into groups, keeping of each only what reports need. */
#include "harness/report/summary.h"

#include "harness/base/memory.h"
#include "harness/report/boots.h"

#include <float.h>
#include <string.h>

enum { MAX_WARNING_KINDS = 20, MAX_RATES = 500 };
enum { KEY_SEPARATOR = 0xff }; /* which no UTF-8 text has */

/* A metric is scale * path / per. */
static const struct {
    const char *name, *path, *per;
    double scale;
} metrics[METRIC_FIRST_PER_OP] = {
    {"ops_per_s", "result.ops_per_s", NULL, 1},
    {"wait_p50_ns", "result.wait_ns.p50", NULL, 1},
    {"wait_p90_ns", "result.wait_ns.p90", NULL, 1},
    {"wait_p99_ns", "result.wait_ns.p99", NULL, 1},
    {"wait_p999_ns", "result.wait_ns.p999", NULL, 1},
    {"wait_p9999_ns", "result.wait_ns.p9999", NULL, 1},
    {"wait_max_ns", "result.wait_ns.max", NULL, 1},
    {"jain", "result.jain", NULL, 1},
    {"out_of_order_share", "result.out_of_order", "result.acquisitions", 1},
    {"cpu_ns_per_op", "result.cpu_seconds", "result.ops", 1e9},
    {"halt_exits", "exits.halt", NULL, 1},
    {"kick_ns", "result.kick_ns", NULL, 1},
    {"kick_to_wake_ns", "result.kick_to_wake_ns", NULL, 1},
    {"stalled_holder_share", "stalls.lost_ns.holder", "result.seconds", 1e-9},
    {"stalled_waiter_share", "stalls.lost_ns.waiter", "result.seconds", 1e-9},
    {"stalled_wakeup_share", "stalls.lost_ns.wakeup", "result.seconds", 1e-9},
    {"stalled_other_share", "stalls.lost_ns.other", "result.seconds", 1e-9},
    {"hold_count", "config.hold_count", NULL, 1},
    {"think_count", "config.think_count", NULL, 1},
    {"halts", "result.halts", NULL, 1},
    {"kicks", "result.kicks", NULL, 1},
    {"op_p50_ns", "result.op_ns.p50", NULL, 1},
    {"op_p99_ns", "result.op_ns.p99", NULL, 1},
    {"op_max_ns", "result.op_ns.max", NULL, 1},
    {"idle_wake_ns", "result.idle_wake_ns", NULL, 1},
    {"shootdown_p50_ns", "result.shootdown.latency_ns.p50", NULL, 1},
    {"shootdown_p99_ns", "result.shootdown.latency_ns.p99", NULL, 1},
    {"neighbour_ops_per_s", NULL, NULL, 1},
    {"neighbour_cpu_share", NULL, NULL, 1},
    {"throttled_seconds", "result.throttled_seconds", NULL, 1},
    {NULL, "control_ns", NULL, 1},
    {"ple_needed_share", "stalls.boosts.ple.needed_share", NULL, 1},
    {"ple_chance_share", "stalls.boosts.ple.chance_share", NULL, 1},
    {"yield_needed_share", "stalls.boosts.yield.needed_share", NULL, 1},
    {"yield_chance_share", "stalls.boosts.yield.chance_share", NULL, 1},
    {"steal_share", NULL, NULL, 1},
    {NULL, "stalls.boosts.needed_share", NULL, 1},
    {NULL, NULL, NULL, 1},
    {NULL, NULL, NULL, 1},
    {NULL, NULL, NULL, 1},
};

const char *metric_name(enum metric metric)
{
    if (metric >= METRIC_FIRST_PER_OP)
        return counters[metric - METRIC_FIRST_PER_OP].column;
    return metrics[metric].name;
}

static double per_op_of(const json_t *record, const struct counter *counter)
{
    if (!counter->column && !counter->heading)
        return NAN;
    return number_at(record, counter->field) / number_at(record, "result.ops");
}

/* The window can cut one operation of each vCPU, and those may be over 1% of all. */
static bool op_p99_may_be_cut(const json_t *record)
{
    double vcpus = number_at(record, "config.vcpus") * number_at(record, "config.vms");

    return record_max_is_cut(record, "op") && number_at(record, "result.ops") < 100 * vcpus;
}

static double metric_of(const json_t *record, enum metric metric)
{
    if (metric >= METRIC_FIRST_PER_OP)
        return per_op_of(record, &counters[metric - METRIC_FIRST_PER_OP]);
    if (metric == METRIC_NEIGHBOUR_OPS_PER_S)
        return record_neighbours_sum(record, "ops_per_s");
    if (metric == METRIC_NEIGHBOUR_CPU_SHARE)
        return record_neighbours_cpu_share(record);
    if (metric == METRIC_STEAL)
        return record_steal_ns(record) / (double)json_array_size(json_at(record, "vcpus")) /
               (1e9 * number_at(record, "result.seconds"));
    if (metric == METRIC_MAX_WAIT_BOUND)
        return record_max_is_cut(record, "wait") ? DBL_MAX : metric_of(record, METRIC_MAX_WAIT);
    if (metric == METRIC_MAX_OP_BOUND)
        return record_max_is_cut(record, "op") ? DBL_MAX : metric_of(record, METRIC_MAX_OP);
    if (metric == METRIC_OP_P99_BOUND)
        return op_p99_may_be_cut(record) ? DBL_MAX : metric_of(record, METRIC_OP_P99);

    double per = metrics[metric].per ? number_at(record, metrics[metric].per) : 1;

    return metrics[metric].scale * number_at(record, metrics[metric].path) / per;
}

/* Jansson's objects are the hash table here: the index maps a key to a position. */
static bool look_up(const struct summary *summary, const char *key, size_t *position)
{
    const json_t *found = json_object_get(summary->index, key);

    *position = (size_t)json_integer_value(found);
    return found;
}

static size_t enter(struct summary *summary, const char *key, size_t position)
{
    if (!summary->index)
        summary->index = json_object();
    json_put_count(summary->index, key, position);
    return position;
}

bool tunable_is_preset(const char *lock, const char *workload, const char *name, const char *value)
{
    struct config job = {.lock = lock_named(lock)};
    struct error ignored;
    size_t index;

    if (!find_name(workload, "", workload_names, NULL, &index, &ignored))
        index = 0;
    job.workload = workload_at(index);
    for (size_t i = 0; job.lock && i < TUNABLES; i++)
        if (!strcmp(tunable_names(&job, i), name) && *name)
            return !strcmp(config_tunable(&job, i)->preset, value);
    return false;
}

/* Only the tunables that differ from their defaults tell one series from another. */
static char *tune_text(const json_t *config)
{
    char *text = copy_text("");
    const char *name;
    json_t *value;

    json_object_foreach (json_at(config, "tune"), name, value) {
        AUTO_FREE char *shown = json_shown(value);

        if (!tunable_is_preset(text_at(config, "lock"), text_at(config, "workload"), name, shown) &&
            strlen(text) < MAX_LABEL_BYTES) {
            AUTO_FREE char *before = text;

            text = formatted("%s%s%s=%s", before, *before ? " " : "", name, shown);
        }
    }
    return text;
}

static char *value_text(const json_t *config, enum flag_id id)
{
    const json_t *json = json_object_get(config, flags[id].field);
    double number = json_is_number(json) ? json_number_value(json) : NAN;

    if (id == FLAG_TUNE)
        return tune_text(config);
    if (id == FLAG_LABEL && !json_is_string(json))
        return copy_text("");
    if (id == FLAG_NEIGHBOUR)
        return json_is_string(json) ? record_lock_name(config, id) : copy_text("none");
    if (flags[id].kind == KIND_TIME && number >= 0 && number <= (double)MAX_EXACT)
        return copy_text(time_text((uint64_t)number).text);
    return json_shown(json);
}

/* Times sort before counts of spins, and inf after both. */
static double value_number(const json_t *config, enum flag_id id)
{
    const char *field = flags[id].field;
    struct spins spins;
    struct error ignored;

    if (flags[id].kind == KIND_SPINS && parse_spins(text_at(config, field), &spins, &ignored))
        return (double)spins.unit * 1e15 + (double)spins.amount;
    return number_at(config, field);
}

static const struct value *intern(struct summary *summary, const char *kind, const char *text,
                                  double number)
{
    AUTO_FREE char *key = formatted("value %s %s", kind, text);
    size_t position;

    if (!look_up(summary, key, &position)) {
        struct value *value = allocate(1, sizeof *value + strlen(text) + 1);

        value->number = number;
        memcpy(value->text, text, strlen(text) + 1);
        position = enter(summary, key, summary->owned_count);
        *APPEND(summary->owned, summary->owned_count) = value;
    }
    return summary->owned[position];
}

static size_t add_platform(struct summary *summary, const json_t *record)
{
    AUTO_FREE char *how = record_platform(record);
    json_t *host = json_at(record, "host");

    *APPEND(summary->platforms, summary->platform_count) = (struct platform){
        .title = formatted("%s: %s, Linux %s; %s", text_at(host, "name"),
                           text_at(host, "cpu_model"), text_at(host, "kernel"), how),
        .host = json_incref(host),
        .config = json_incref(json_at(record, "config")),
        .method = record_method_key(record),
        .warnings = json_object(),
        .worst_stalls = json_object()};
    return summary->platform_count - 1;
}

static void replace_host(struct platform *platform, json_t *host)
{
    json_decref(platform->host);
    platform->host = json_incref(host);
}

/* Records that do not name their build go with the first build that is read. */
static size_t find_platform(struct summary *summary, const json_t *record)
{
    const char *build = text_at(record, "host.kvm_build");
    AUTO_FREE char *any_build = record_platform_key(record);
    AUTO_FREE char *key = formatted("%s%s", any_build, build);
    size_t position;

    if (look_up(summary, key, &position))
        return position;
    if (!look_up(summary, any_build, &position))
        position = enter(summary, any_build, add_platform(summary, record));
    else if (*text_at(summary->platforms[position].host, "kvm_build"))
        position = add_platform(summary, record);
    else
        replace_host(&summary->platforms[position], json_at(record, "host"));
    return enter(summary, key, position);
}

static bool separates_groups(enum flag_id id)
{
    return flags[id].role == ROLE_SETTING || flags[id].role == ROLE_SERIES;
}

static char *group_key(size_t platform, const json_t *config, const char *source)
{
    char *key;
    size_t length;
    FILE *out = or_exit(open_memstream(&key, &length));

    fprintf(out, "group %zu", platform);
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        AUTO_FREE char *text = separates_groups(id) ? value_text(config, id) : NULL;

        if (!text)
            continue;
        fputs(text, out);
        fputc(KEY_SEPARATOR, out);
    }
    fputs(source, out);
    fclose(out);
    return key;
}

static struct group *find_group(struct summary *summary, const json_t *record)
{
    const json_t *config = json_at(record, "config");
    size_t platform = find_platform(summary, record);
    AUTO_FREE char *source = record_source(config, "lock_source");
    AUTO_FREE char *key = group_key(platform, config, source);
    size_t position;

    if (look_up(summary, key, &position))
        return summary->groups[position];

    struct group *group = allocate(1, sizeof *group);

    group->platform = platform;
    group->source = intern(summary, "source", source, NAN);
    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        AUTO_FREE char *text = separates_groups(id) ? value_text(config, id) : NULL;

        if (text)
            group->values[id] = intern(summary, flags[id].name, text, value_number(config, id));
    }
    enter(summary, key, summary->group_count);
    *APPEND(summary->groups, summary->group_count) = group;
    return group;
}

static int falling(const void *one, const void *other)
{
    return ORDER(*(const float *)other, *(const float *)one);
}

static void keep_shares(struct group *group, const json_t *record)
{
    const json_t *vcpus = json_at(record, "vcpus");
    double mean = number_at(record, "result.ops") / (double)json_array_size(vcpus);

    group->share_count = mean > 0 ? json_array_size(vcpus) : 0;
    group->shares = allocate(group->share_count, sizeof *group->shares);
    for (size_t i = 0; i < group->share_count; i++)
        group->shares[i] =
            (float)fmin(fmax(0, number_at(json_array_get(vcpus, i), "ops") / mean), MAX_VCPUS);
    sort(group->shares, group->share_count, sizeof *group->shares, falling);
}

static double series_sum(const json_t *record, const char *counter, size_t first, size_t end)
{
    double sum = 0;
    size_t index;
    json_t *vcpu;

    json_array_foreach (json_at(record, "series.vcpus"), index, vcpu) {
        const json_t *counts = json_at(vcpu, counter);

        for (size_t interval = first; interval < end; interval++)
            sum +=
                json_is_array(counts) ? json_number_value(json_array_get(counts, interval)) : NAN;
    }
    return sum;
}

/* Neighbouring intervals are joined if there are more than a plot can show. */
static void keep_rates(struct group *group, const json_t *record)
{
    const json_t *ends = json_at(record, "series.seconds");
    size_t step = 1 + json_array_size(ends) / MAX_RATES;
    double begin = 0;

    for (size_t first = 0; first < json_array_size(ends); first += step) {
        size_t end = earlier(first + step, json_array_size(ends));
        double seconds = json_number_value(json_array_get(ends, end - 1));

        *APPEND(group->rates, group->rate_count) = (struct interval_rates){
            (float)seconds, (float)(series_sum(record, "ops", first, end) / (seconds - begin)),
            (float)(series_sum(record, "exits.total", first, end) / (seconds - begin))};
        begin = seconds;
    }
}

static void keep_worst_stall(struct platform *platform, const json_t *record)
{
    AUTO_FREE char *lock = record_lock_name(json_at(record, "config"), FLAG_LOCK);
    json_t *stall = json_at(record, "stalls.worst");
    double ns = number_at(stall, "ns");
    double longest_ns = number_at(json_object_get(platform->worst_stalls, lock), "ns");

    if (ns > fmax(0, longest_ns))
        json_put(platform->worst_stalls, lock,
                 json_pack("{sf ss sO}", "ns", ns, "command", text_at(record, "command"), "stall",
                           stall));
}

/* What follows a colon is a figure that differs from run to run. */
static void count_warning(struct platform *platform, const char *text)
{
    AUTO_FREE char *kind = formatted("%.*s", (int)strcspn(text, ":"), text);
    json_int_t count = json_integer_value(json_object_get(platform->warnings, kind));

    if (*kind && (count || json_object_size(platform->warnings) < MAX_WARNING_KINDS))
        json_put(platform->warnings, kind, json_integer(count + 1));
}

/* The first record that has host.scheduler speaks for the platform. */
static void check_scheduler(struct platform *platform, json_t *host)
{
    AUTO_FREE char *changes = record_host_changes(platform->host, host);
    AUTO_FREE char *warning = changes ? formatted("the host had changed, %s", changes) : NULL;

    if (warning)
        count_warning(platform, warning);
    if (!json_at(platform->host, "scheduler") && json_at(host, "scheduler") &&
        !*text_at(platform->host, "kvm_build"))
        replace_host(platform, host);
}

struct group *summary_add(struct summary *summary, json_t *record)
{
    struct group *group = find_group(summary, record);
    struct platform *platform = &summary->platforms[group->platform];
    enum status status = record_status(record);
    json_t *warnings = json_at(record, "warnings");
    json_t *warning;
    size_t index;

    summary->has_newer_fields |= json_at(record, "host.emulator") != NULL;
    if (record_was_prevented(record)) {
        group->prevented++;
        if (!summary->limit)
            summary->limit = copy_text(text_at(record, "detail"));
        return group;
    }
    group->statuses[status]++;
    if (status != STATUS_OK)
        return group;
    group->run_count++;
    platform->runs_of_no_build += !*text_at(record, "host.kvm_build");

    struct boot *boot =
        boot_find(group, intern(summary, "boot", text_at(record, "host.boot_id"), NAN));

    for (enum metric metric = 0; metric < METRICS; metric++) {
        struct samples *samples = &group->samples[metric];
        double value = metric_of(record, metric);

        if (!isfinite(value))
            continue;
        *APPEND(samples->values, samples->count) = value;
        boot_add(boot, metric, value);
    }
    if (!group->shares)
        keep_shares(group, record);
    if (!group->rates)
        keep_rates(group, record);
    keep_worst_stall(platform, record);
    check_scheduler(platform, json_at(record, "host"));
    group->warned += json_array_size(warnings) > 0;
    json_array_foreach (warnings, index, warning)
        if (json_is_string(warning))
            count_warning(platform, json_string_value(warning));
    return group;
}

void summary_free(struct summary *summary)
{
    for (size_t i = 0; i < summary->group_count; i++) {
        for (enum metric metric = 0; metric < METRICS; metric++)
            free(summary->groups[i]->samples[metric].values);
        free(summary->groups[i]->shares);
        free(summary->groups[i]->rates);
        free(summary->groups[i]->boots);
        free(summary->groups[i]);
    }
    for (size_t i = 0; i < summary->platform_count; i++) {
        free(summary->platforms[i].title);
        json_decref(summary->platforms[i].host);
        json_decref(summary->platforms[i].config);
        free(summary->platforms[i].method);
        json_decref(summary->platforms[i].warnings);
        json_decref(summary->platforms[i].worst_stalls);
    }
    for (size_t i = 0; i < summary->owned_count; i++)
        free(summary->owned[i]);
    free(summary->limit);
    free(summary->groups);
    free(summary->platforms);
    free(summary->owned);
    json_decref(summary->index);
}
