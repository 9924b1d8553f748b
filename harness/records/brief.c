/* One record in a few lines for people. What does not apply to the run is left out. */
#include "harness/base/memory.h"
#include "harness/base/table.h"
#include "harness/records/record.h"

#include <string.h>

#define LABEL "%-12s"

static struct short_text count_at(const json_t *record, const char *path, const char *noun)
{
    return counted((uint64_t)number_at(record, path), noun);
}

static struct short_text time_at(const json_t *json, const char *path)
{
    return rounded_time(number_at(json, path));
}

static void print_title(const json_t *record, FILE *out)
{
    AUTO_FREE char *platform = record_platform(record);
    AUTO_FREE char *lock = record_lock_name(json_at(record, "config"), FLAG_LOCK);
    bool has_neighbours = number_at(record, "config.neighbours") > 0;
    struct short_text beside =
        short_text(" beside %s", count_at(record, "config.neighbours", "neighbour").text);
    AUTO_FREE char *title =
        formatted("%s on %s: %s of %s%s on %s, ratio %.3g", lock,
                  text_at(record, "config.workload"), count_at(record, "config.vms", "VM").text,
                  count_at(record, "config.vcpus", "vCPU").text, has_neighbours ? beside.text : "",
                  count_at(record, "config.pcpus", "pCPU").text, number_at(record, "config.ratio"));

    print_heading(FORMAT_TABLE, out, title);
    print_note(FORMAT_TABLE, out, "%s", platform);
    fputc('\n', out);
}

static void print_times(FILE *out, const char *label, const json_t *times, bool is_cut)
{
    if (!isnan(number_at(times, "max")))
        fprintf(out, LABEL "median %s, p99 %s, longest %s%s\n", label, time_at(times, "p50").text,
                time_at(times, "p99").text, is_cut ? "at least " : "", time_at(times, "max").text);
}

static void print_groups(const json_t *record, FILE *out)
{
    const char *groups = text_at(record, "config.groups");
    double quota = number_at(record, "config.quota");
    double throttled_ns = number_at(record, "result.throttled_seconds") * (double)SECOND_NS;

    if (!strcmp(groups, "none"))
        return;
    fprintf(out, LABEL "one for each %s", "groups", strcmp(groups, "vm") ? "VM and vCPU" : "VM");
    if (!isnan(quota))
        fprintf(out, ", with a quota of %g%%; throttled for %s over all pCPUs", quota,
                rounded_time(throttled_ns).text);
    fputc('\n', out);
}

static void print_fairness(const json_t *result, FILE *out)
{
    double out_of_order = number_at(result, "out_of_order") / number_at(result, "acquisitions");

    if (isnan(number_at(result, "jain")))
        return;
    fprintf(out, LABEL "Jain's index %.3f", "fairness", number_at(result, "jain"));
    if (!isnan(out_of_order))
        fprintf(out, ", %s of acquisitions out of order", rounded_share(out_of_order).text);
    fputc('\n', out);
}

/* "0.1 halts, 0.2 kicks": counts for each operation, of those that happened at all. */
static void print_rates(FILE *out, const char *label, const json_t *record, const char *prefix)
{
    double ops = number_at(record, "result.ops");
    bool any = false;

    for (const struct counter *counter = counters; counter < counters + COUNTERS; counter++) {
        if (!counter->label || strncmp(counter->field, prefix, strlen(prefix)) != 0)
            continue;

        double count = number_at(record, counter->field);

        if (!(count > 0 && ops > 0))
            continue;
        fprintf(out, any ? "%s" : LABEL, any ? ", " : label);
        fprintf(out, "%s %s", rounded(count / ops).text, counter->label);
        any = true;
    }
    if (any)
        fputc('\n', out);
}

static void print_stalls(const json_t *stalls, FILE *out)
{
    struct table table = table_with("cause|>time lost|>share|>stalls");
    const json_t *lost = json_at(stalls, "lost_ns");
    bool is_listed[CAUSES] = {0};
    double total_ns = 0;

    for (enum cause cause = 0; cause < CAUSES; cause++)
        total_ns += fmax(0, number_at(lost, cause_names[cause]));
    fprintf(out, LABEL "%s lost, by the %s method", "stalls", rounded_time(total_ns).text,
            text_at(stalls, "method"));
    if (!isnan(number_at(stalls, "agreement")))
        fprintf(out, "; the paper's agrees on %s of that time",
                rounded_share(number_at(stalls, "agreement")).text);
    fputs("\n\n", out);
    for (int row = 0; row < CAUSES; row++) {
        enum cause worst = CAUSES;
        double worst_ns = 0;

        for (enum cause cause = 0; cause < CAUSES; cause++) {
            if (!is_listed[cause] && number_at(lost, cause_names[cause]) > worst_ns) {
                worst = cause;
                worst_ns = number_at(lost, cause_names[cause]);
            }
        }
        if (worst == CAUSES)
            break;
        is_listed[worst] = true;
        table_cells(&table, cause_names[worst], rounded_time(worst_ns).text,
                    rounded_share(worst_ns / total_ns).text,
                    short_text("%.0f", number_at(stalls, cause_names[worst])).text, NULL);
    }
    table_drop_unmeasured(&table);
    table_print(&table, FORMAT_TABLE, out);
}

void record_print_brief(const json_t *record, FILE *out)
{
    const json_t *result = json_at(record, "result");
    const json_t *warnings = json_at(record, "warnings");
    double their_rate = record_neighbours_sum(record, "ops_per_s");

    print_title(record, out);
    if (record_status(record) != STATUS_OK)
        fprintf(out, LABEL "%s\n", "status", text_at(record, "status"));
    fprintf(out, LABEL "%s ops/s\n", "throughput",
            rounded_amount(number_at(result, "ops_per_s")).text);
    if (!isnan(their_rate))
        fprintf(out, LABEL "%s ops/s of %s, with %s of the CPU time\n", "neighbours",
                rounded_amount(their_rate).text, text_at(record, "config.neighbour"),
                rounded_share(record_neighbours_cpu_share(record)).text);
    print_groups(record, out);
    print_times(out, "lock wait", json_at(result, "wait_ns"), record_max_is_cut(record, "wait"));
    print_times(out, "operation", json_at(result, "op_ns"), record_max_is_cut(record, "op"));
    print_times(out, "shootdown", json_at(result, "shootdown.latency_ns"),
                record_max_is_cut(record, "shootdown"));
    if (!isnan(number_at(result, "idle_wake_ns")))
        fprintf(out, LABEL "%s after the idle time, on average\n", "wake-up",
                time_at(result, "idle_wake_ns").text);
    print_fairness(result, out);
    print_rates(out, "exits/op", record, "exits.");
    print_rates(out, "calls/op", record, "result.");
    for (size_t i = 0; i < json_array_size(warnings); i++)
        print_note(FORMAT_TABLE, out, LABEL "%s", "warning",
                   json_string_value(json_array_get(warnings, i)));
    if (json_is_object(json_at(record, "stalls")))
        print_stalls(json_at(record, "stalls"), out);
    record_print_boosts(record, out);
}
