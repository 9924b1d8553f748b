#include "harness/report/summary.h"

#include "harness/base/memory.h"

#include <string.h>
#include <strings.h>

enum { MAX_WARNING_KINDS = 20 };

static const enum flag_id dimension_flags[DIMENSIONS] = {
    FLAG_LABEL, FLAG_WORKLOAD,  FLAG_PCPUS, FLAG_CPU_LIST, FLAG_VMS,    FLAG_RATIO,
    FLAG_VCPUS, FLAG_PIN,       FLAG_HOLD,  FLAG_THINK,    FLAG_SPIN,   FLAG_TAU,
    FLAG_PLE,   FLAG_HALT_POLL, FLAG_TICK,  FLAG_DURATION, FLAG_WARMUP, FLAG_STALL_THRESHOLD,
    FLAG_LOCK,  FLAG_TUNE};

/* A metric is scale * path / per. */
static const struct {
    const char *name, *path, *per;
    double scale;
} metrics[METRICS] = {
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
    {"exits_per_op", "exits.total", "result.ops", 1},
    {"halt_exits_per_op", "exits.halt", "result.ops", 1},
    {"hypercall_exits_per_op", "exits.hypercall", "result.ops", 1},
    {"irq_exits_per_op", "exits.irq", "result.ops", 1},
    {"pause_exits_per_op", "exits.pause", "result.ops", 1},
    {"kick_ns", "result.kick_ns", NULL, 1},
    {"kick_to_wake_ns", "result.kick_to_wake_ns", NULL, 1},
    {"stalled_holder_share", "stalls.lost_ns.holder", "result.seconds", 1e-9},
    {"stalled_waiter_share", "stalls.lost_ns.waiter", "result.seconds", 1e-9},
    {"stalled_wakeup_share", "stalls.lost_ns.wakeup", "result.seconds", 1e-9},
    {"stalled_other_share", "stalls.lost_ns.other", "result.seconds", 1e-9},
    {"hold_count", "config.hold_count", NULL, 1},
    {"think_count", "config.think_count", NULL, 1},
};

const struct flag *dimension_flag(enum dimension dimension)
{
    return &flags[dimension_flags[dimension]];
}

const char *metric_name(enum metric metric)
{
    return metrics[metric].name;
}

/* Jansson's objects are the hash table here: the index maps any bytes to a position. */
static bool look_up(const struct summary *summary, const void *key, size_t bytes, size_t *position)
{
    const json_t *found = json_object_getn(summary->index, key, bytes);

    *position = (size_t)json_integer_value(found);
    return found;
}

static void enter(struct summary *summary, const void *key, size_t bytes, size_t position)
{
    if (!summary->index)
        summary->index = json_object();
    json_object_setn_new_nocheck(summary->index, key, bytes, json_integer((json_int_t)position));
}

/* Only the tunables that differ from the lock's defaults tell one series from another. */
static char *tune_text(const json_t *config)
{
    const struct lock_type *type = NULL;
    char *text = formatted("%s", "");
    const char *name;
    json_t *value;

    for (size_t i = 0; lock_at(i); i++)
        if (!strcmp(lock_at(i)->name, text_at(config, "lock")))
            type = lock_at(i);
    json_object_foreach (json_at(config, "tune"), name, value) {
        AUTO_FREE char *shown = json_shown(value);
        bool is_preset = false;

        for (size_t i = 0; type && tunable_names(type, i); i++)
            is_preset |=
                !strcmp(type->tunables[i].name, name) && !strcmp(type->tunables[i].preset, shown);
        if (!is_preset && strlen(text) < MAX_LABEL_BYTES) {
            AUTO_FREE char *before = text;

            text = formatted("%s%s%s=%s", before, *before ? " " : "", name, shown);
        }
    }
    return text;
}

static char *value_text(const json_t *config, enum dimension dimension)
{
    const struct flag *flag = dimension_flag(dimension);
    const json_t *json = json_object_get(config, flag->field);
    double number = json_number_value(json);

    if (dimension == DIM_TUNE)
        return tune_text(config);
    if (dimension == DIM_LABEL && !json_is_string(json))
        return formatted("%s", "");
    if (flag->kind == KIND_TIME && json_is_number(json) && number >= 0 &&
        number <= (double)MAX_EXACT)
        return formatted("%s", time_word((uint64_t)number).text);
    return json_shown(json);
}

/* Times sort before counts of spins, and inf after both. */
static double value_number(const json_t *config, enum dimension dimension)
{
    const struct flag *flag = dimension_flag(dimension);
    struct spins spins;
    struct error ignored;

    if (flag->kind == KIND_SPINS && parse_spins(text_at(config, flag->field), &spins, &ignored))
        return (double)spins.unit * 1e15 + (double)spins.amount;
    return number_at(config, flag->field);
}

static const struct value *intern(struct summary *summary, const json_t *config,
                                  enum dimension dimension)
{
    AUTO_FREE char *text = value_text(config, dimension);
    AUTO_FREE char *key = allocate(strlen(text) + 2, 1);
    size_t position;

    key[0] = (char)('a' + dimension);
    memcpy(key + 1, text, strlen(text) + 1);

    if (!look_up(summary, key, strlen(key), &position)) {
        struct value *value = allocate(1, sizeof *value + strlen(text) + 1);

        value->number = value_number(config, dimension);
        memcpy(value->text, text, strlen(text) + 1);
        enter(summary, key, strlen(key), position = summary->owned_count);
        *APPEND(summary->owned, summary->owned_count) = value;
    }
    return summary->owned[position];
}

static size_t find_platform(struct summary *summary, const json_t *record)
{
    AUTO_FREE char *key = record_platform_key(record);
    size_t position;

    if (look_up(summary, key, strlen(key), &position))
        return position;

    AUTO_FREE char *how = record_platform(record);

    enter(summary, key, strlen(key), position = summary->platform_count);
    *APPEND(summary->platforms, summary->platform_count) = (struct platform){
        .title = formatted("%s: %s, Linux %s; %s", text_at(record, "host.name"),
                           text_at(record, "host.cpu_model"), text_at(record, "host.kernel"), how),
        .host = json_incref(json_at(record, "host")),
        .how =
            json_pack("{sO? sO? sO?}", "ring", json_at(record, "config.ring"), "wake",
                      json_at(record, "config.wake"), "native", json_at(record, "config.native")),
        .warnings = json_object(),
        .worst_stalls = json_object()};
    return position;
}

static struct group *find_group(struct summary *summary, const json_t *record)
{
    struct group wanted = {.platform = find_platform(summary, record)};
    size_t key_bytes = offsetof(struct group, runs), position;

    for (enum dimension dimension = 0; dimension < DIMENSIONS; dimension++)
        wanted.values[dimension] = intern(summary, json_at(record, "config"), dimension);
    if (!look_up(summary, &wanted, key_bytes, &position)) {
        enter(summary, &wanted, key_bytes, position = summary->group_count);
        *APPEND(summary->groups, summary->group_count) =
            memcpy(allocate(1, sizeof wanted), &wanted, sizeof wanted);
    }
    return summary->groups[position];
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

static void keep_remarks(struct platform *platform, const json_t *record)
{
    const char *lock = text_at(record, "config.lock");
    json_t *worst = json_at(record, "stalls.worst"), *warning;
    size_t index;

    if (number_at(worst, "ns") >
        fmax(0, number_at(json_object_get(platform->worst_stalls, lock), "ns")))
        PUT(platform->worst_stalls, lock,
            json_pack("{sf ss sO}", "ns", number_at(worst, "ns"), "command",
                      text_at(record, "command"), "stall", worst));
    json_array_foreach (json_at(record, "warnings"), index, warning) {
        /* What follows a colon is a figure that differs from run to run. */
        const char *text = json_is_string(warning) ? json_string_value(warning) : "";
        size_t length = strcspn(text, ":");
        json_int_t count = json_integer_value(json_object_getn(platform->warnings, text, length));

        if (length && (count || json_object_size(platform->warnings) < MAX_WARNING_KINDS))
            json_object_setn_new(platform->warnings, text, length, json_integer(count + 1));
    }
}

struct group *summary_add(struct summary *summary, json_t *record)
{
    struct group *group = find_group(summary, record);
    size_t status = STATUS_OK;

    while (status < STATUS_INTERRUPTED &&
           strcasecmp(status_names[status], text_at(record, "status")) != 0)
        status++;
    group->statuses[status]++;
    if (status != STATUS_OK)
        return group;

    double *run = *APPEND(group->runs, group->run_count);

    for (enum metric metric = 0; metric < METRICS; metric++)
        run[metric] = metrics[metric].scale * number_at(record, metrics[metric].path) /
                      (metrics[metric].per ? number_at(record, metrics[metric].per) : 1);
    group->warned += json_array_size(json_at(record, "warnings")) > 0;
    if (!group->shares)
        keep_shares(group, record);
    keep_remarks(&summary->platforms[group->platform], record);
    return group;
}

void summary_free(struct summary *summary)
{
    for (size_t i = 0; i < summary->group_count; i++) {
        free(summary->groups[i]->runs);
        free(summary->groups[i]->shares);
        free(summary->groups[i]);
    }
    for (size_t i = 0; i < summary->platform_count; i++) {
        free(summary->platforms[i].title);
        json_decref(summary->platforms[i].host);
        json_decref(summary->platforms[i].how);
        json_decref(summary->platforms[i].warnings);
        json_decref(summary->platforms[i].worst_stalls);
    }
    for (size_t i = 0; i < summary->owned_count; i++)
        free(summary->owned[i]);
    free(summary->groups);
    free(summary->platforms);
    free(summary->owned);
    json_decref(summary->index);
}
