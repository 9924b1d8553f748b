/* Pools records into groups, keeping of each only what reports need. */
#include "harness/report/summary.h"

#include "harness/base/memory.h"
#include "harness/report/boots.h"
#include "harness/report/curves.h"
#include "harness/report/values.h"

#include <string.h>

enum { MAX_WARNING_KINDS = 20 };
enum { KEY_SEPARATOR = 0xff }; /* which no UTF-8 text has */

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
        curves_keep_shares(group, record);
    if (!group->rates)
        curves_keep_rates(group, record);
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
