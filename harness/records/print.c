/* All of one record: as JSON, for spreadsheets, and for --verbose. */
#include "harness/base/memory.h"
#include "harness/records/record.h"

#include <string.h>

enum { VCPUS_SHOWN = 32, LINE_COLUMNS = 80 };

static void flatten(const char *path, json_t *value, json_t *leaves)
{
    const char *key;
    size_t index;
    json_t *member;

    if (!json_object_size(value) && !json_is_object(json_array_get(value, 0)))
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

static void print_csv(json_t *record, FILE *out)
{
    json_auto_t *leaves = json_object();

    flatten("", record, leaves);
    print_data_row(FORMAT_CSV, out, leaves, 0, 1);
}

/* In a group of times, and elsewhere under a key that ends in _ns, a number is a time. */
enum pairs { PAIRS_MIXED, PAIRS_TIMES, PAIRS_NONZERO_COUNTS };

static char *pair_text(const char *key, const json_t *value, enum pairs kind)
{
    int length = (int)strlen(key);
    bool in_ns = kind == PAIRS_MIXED && length > 3 && !strcmp(key + length - 3, "_ns");
    AUTO_FREE char *shown = json_shown(value);
    double number = json_number_value(value);

    if (in_ns)
        length -= 3;
    if (json_is_number(value) && (in_ns || kind == PAIRS_TIMES))
        return formatted("%.*s %s", length, key, rounded_time(number).text);
    return formatted("%.*s %s", length, key, json_is_real(value) ? rounded(number).text : shown);
}

/* "name value, name value", wrapped. */
static void print_pairs(FILE *out, const char *heading, json_t *object, enum pairs kind)
{
    int column = 0;
    const char *key;
    json_t *value;

    json_object_foreach (object, key, value) {
        AUTO_FREE char *pair = pair_text(key, value, kind);

        if (json_is_object(value) || json_is_array(value))
            continue;
        if (kind == PAIRS_NONZERO_COUNTS && json_is_integer(value) && !json_integer_value(value))
            continue;
        if (!column)
            column = fprintf(out, "%-12s", heading);
        else if (column + (int)strlen(pair) + 2 >= LINE_COLUMNS)
            column = fprintf(out, ",\n%12s", "") - 2;
        else
            column += fprintf(out, ", ");
        column += fprintf(out, "%s", pair);
    }
    if (column)
        fputc('\n', out);
}

static void print_vcpus(const json_t *record, FILE *out)
{
    static const char *const counts[] = {
        "vm", "id", "pcpu", "ops", "exits.total", "exits.halt", "exits.hypercall", "exits.pause"};
    struct table table =
        table_with(">VM|>vCPU|>pCPU|>ops|>exits|>halt|>hypercall|>pause|>run|>steal");
    const json_t *vcpus = json_at(record, "vcpus");
    size_t count = json_array_size(vcpus);

    for (size_t row = 0; row < count && row < VCPUS_SHOWN; row++) {
        const json_t *vcpu = json_array_get(vcpus, row);

        for (size_t i = 0; i < COUNT_OF(counts); i++)
            add_cell(&table, json_at(vcpu, counts[i]));
        table_cell(&table, rounded_time(number_at(vcpu, "run_ns")).text);
        table_cell(&table, rounded_time(number_at(vcpu, "steal_ns")).text);
    }
    fputc('\n', out);
    table_drop_unmeasured(&table);
    table_print(&table, FORMAT_TABLE, out);
    if (count > VCPUS_SHOWN)
        fprintf(out, "and %zu more, which --format json or csv lists\n", count - VCPUS_SHOWN);
}

static void print_details(const json_t *record, FILE *out)
{
    fputc('\n', out);
    print_pairs(out, "result", json_at(record, "result"), PAIRS_MIXED);
    print_pairs(out, "wait_ns", json_at(record, "result.wait_ns"), PAIRS_TIMES);
    print_pairs(out, "op_ns", json_at(record, "result.op_ns"), PAIRS_TIMES);
    print_pairs(out, "max_is_cut", json_at(record, "max_is_cut"), PAIRS_MIXED);
    print_pairs(out, "shootdown", json_at(record, "result.shootdown"), PAIRS_MIXED);
    print_pairs(out, "events", json_at(record, "result.events"), PAIRS_MIXED);
    print_pairs(out, "exits", json_at(record, "exits"), PAIRS_MIXED);
    print_pairs(out, "by reason", json_at(record, "exits.by_reason"), PAIRS_NONZERO_COUNTS);
    print_pairs(out, "KVM", json_at(record, "kvm_stats"), PAIRS_NONZERO_COUNTS);
    print_pairs(out, "stalls", json_at(record, "stalls"), PAIRS_MIXED);
    print_pairs(out, "host", json_at(record, "host"), PAIRS_MIXED);
    print_pairs(out, "scheduler", json_at(record, "host.scheduler"), PAIRS_MIXED);
    record_print_reasons(record, out);
    print_vcpus(record, out);
    fputc('\n', out);
    print_note(FORMAT_TABLE, out, "%s", text_at(record, "command"));
}

void record_print(json_t *record, enum format format, bool is_verbose, FILE *out)
{
    if (format == FORMAT_JSON) {
        json_print_line(record, out);
    } else if (format == FORMAT_CSV) {
        print_csv(record, out);
    } else if (format == FORMAT_PROMETHEUS) {
        record_print_prometheus(record, out);
    } else {
        record_print_brief(record, out);
        if (is_verbose)
            print_details(record, out);
    }
}
