/* One record, for people and for spreadsheets. */
#include "harness/base/memory.h"
#include "harness/base/table.h"
#include "harness/records/record.h"
#include "harness/stalls/stalls.h"

#include <string.h>

enum { VCPUS_SHOWN = 32, LINE_COLUMNS = 80 };

static void flatten(const char *path, json_t *value, json_t *leaves)
{
    const char *key;
    size_t index;
    json_t *member;

    if (!json_object_size(value) &&
        (!json_array_size(value) || !json_is_object(json_array_get(value, 0))))
        json_object_set(leaves, path, value);
    json_object_foreach (value, key, member) {
        AUTO_FREE char *inner = formatted("%s%s%s", path, *path ? "." : "", key);

        flatten(inner, member, leaves);
    }
    json_array_foreach (value, index, member) {
        AUTO_FREE char *inner = formatted("%s.%zu", path, index);

        if (json_is_object(member))
            flatten(inner, member, leaves);
    }
}

static void add_cell(struct table *table, const json_t *value)
{
    AUTO_FREE char *text = json_shown(value);

    table_cell(table, text);
}

void record_print_csv(const json_t *record, FILE *out)
{
    json_auto_t *leaves = json_object(), *copy = json_deep_copy(record);

    flatten("", copy, leaves);
    print_data_row(FORMAT_CSV, out, leaves, 0, 1);
}

/* "name value, name value", wrapped. A key that ends in _ns is a time. */
static void print_pairs(FILE *out, const char *heading, json_t *object, bool skips_zeros)
{
    int column = 0;
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        size_t length = strlen(key);
        bool in_ns = length > 3 && !strcmp(key + length - 3, "_ns") && !skips_zeros;
        AUTO_FREE char *shown = json_shown(value);

        if (json_is_object(value) || json_is_array(value) || (skips_zeros && !strcmp(shown, "0")))
            continue;

        AUTO_FREE char *pair =
            formatted("%.*s %s", (int)length - 3 * in_ns, key,
                      json_is_number(value) && (in_ns || !strcmp(heading, "wait"))
                          ? rounded_time(json_number_value(value)).text
                      : json_is_real(value) ? rounded(json_real_value(value)).text
                                            : shown);

        if (column && column + (int)strlen(pair) + 2 >= LINE_COLUMNS)
            column = fprintf(out, ",\n%12s", "") - 2;
        else
            column += column ? fprintf(out, ", ") : fprintf(out, "%-12s", heading);
        column += fprintf(out, "%s", pair);
    }
    if (column)
        fputc('\n', out);
}

static void print_vcpus(const json_t *record, FILE *out)
{
    static const char *const columns[][2] = {{"VM", "vm"},
                                             {"vCPU", "id"},
                                             {"pCPU", "pcpu"},
                                             {"ops", "ops"},
                                             {"exits", "exits.total"},
                                             {"halt", "exits.halt"},
                                             {"hypercall", "exits.hypercall"},
                                             {"pause", "exits.pause"},
                                             {"run", "run_ns"},
                                             {"steal", "steal_ns"}};
    const json_t *vcpus = json_at(record, "vcpus");
    struct table table = {0};

    for (size_t i = 0; i < COUNT_OF(columns); i++)
        table_column(&table, columns[i][0], true);
    for (size_t row = 0; row < json_array_size(vcpus) && row < VCPUS_SHOWN; row++) {
        for (size_t i = 0; i < COUNT_OF(columns); i++) {
            if (strstr(columns[i][1], "_ns"))
                table_cell(&table,
                           rounded_time(number_at(json_array_get(vcpus, row), columns[i][1])).text);
            else
                add_cell(&table, json_at(json_array_get(vcpus, row), columns[i][1]));
        }
    }
    fputc('\n', out);
    table_print(&table, FORMAT_TABLE, out);
    if (json_array_size(vcpus) > VCPUS_SHOWN)
        fprintf(out, "and %zu more, which --format json or csv lists\n",
                json_array_size(vcpus) - VCPUS_SHOWN);
}

static void print_stalls(const json_t *stalls, FILE *out)
{
    struct table table = {0};

    table_column(&table, "cause", false);
    table_column(&table, "stalls", true);
    table_column(&table, "time lost", true);
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        table_cell(&table, cause_names[cause]);
        add_cell(&table, json_at(stalls, cause_names[cause]));
        table_cell(&table,
                   rounded_time(number_at(json_at(stalls, "lost_ns"), cause_names[cause])).text);
    }
    fputc('\n', out);
    table_print(&table, FORMAT_TABLE, out);
    fprintf(out, "method %s", text_at(stalls, "method"));
    if (!isnan(number_at(stalls, "agreement")))
        fprintf(out, "; the paper's agreed on %.1f%%", 100 * number_at(stalls, "agreement"));
    fprintf(out, "; %.0f events lost; clocks within %s\n", number_at(stalls, "lost_events"),
            rounded_time(number_at(stalls, "clock_error_ns")).text);
}

void record_print_table(const json_t *record, FILE *out)
{
    json_auto_t *rest = json_copy(json_at(record, "result"));
    AUTO_FREE char *platform = record_platform(record);
    AUTO_FREE char *title =
        formatted("%s on %s: %.0f x %.0f vCPUs on %.0f pCPUs, ratio %.3g; %s",
                  text_at(record, "config.lock"), text_at(record, "config.workload"),
                  number_at(record, "config.vms"), number_at(record, "config.vcpus"),
                  number_at(record, "config.pcpus"), number_at(record, "config.ratio"), platform);

    print_heading(FORMAT_TABLE, out, title);
    fprintf(out, "\nstatus      %s\nthroughput  %s ops/s\n", text_at(record, "status"),
            rounded_amount(number_at(record, "result.ops_per_s")).text);
    json_object_del(rest, "ops_per_s");
    print_pairs(out, "wait", json_at(record, "result.wait_ns"), false);
    print_pairs(out, "result", rest, false);
    print_pairs(out, "lock", json_at(record, "result.events"), false);
    print_pairs(out, "exits", json_at(record, "exits"), false);
    print_pairs(out, "by reason", json_at(record, "exits.by_reason"), true);
    print_pairs(out, "KVM", json_at(record, "kvm_stats"), true);
    print_pairs(out, "host", json_at(record, "host"), false);
    print_vcpus(record, out);
    if (json_is_object(json_at(record, "stalls")))
        print_stalls(json_at(record, "stalls"), out);
    fputc('\n', out);
    print_note(FORMAT_TABLE, out, text_at(record, "command"));
}
