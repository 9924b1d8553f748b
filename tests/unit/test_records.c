/* Reading records back, and pooling them. */
#include "harness/base/memory.h"
#include "harness/records/reader.h"
#include "harness/report/summary.h"
#include "tests/unit/suites.h"

#define CONFIG "\"config\":{\"lock\":\"tas\",\"workload\":\"counter\",\"label\":\"}\\\"{\"}"
#define GOOD "{\"schema\":1,\"status\":\"ok\"," CONFIG ",\"result\":{\"ops_per_s\":5}}"

static void add_to_summary(void *summary, json_t *record)
{
    summary_add(summary, record);
}

static bool read_bytes(const char *text, size_t length, struct reader *reader, struct error *error)
{
    struct summary summary = {0};
    FILE *in = fmemopen((void *)text, length, "r");

    *reader = (struct reader){.consume = add_to_summary, .context = &summary};

    bool ok = reader_read(reader, in, "f", error);

    fclose(in);
    ck_assert_uint_le(summary.group_count, 1);
    summary_free(&summary);
    return ok;
}

static const struct {
    const char *text;
    size_t records, torn_line;
    const char *problem;
} files[] = {
    {GOOD "\r\n\r\n" GOOD, 2},
    {"\xef\xbb\xbf" GOOD "\n\xef\xbb\xbf" GOOD GOOD, 3},
    {"[\n" GOOD ",\n" GOOD "\n]\n[" GOOD "]" GOOD, 4},
    {"{\"big\":99999999999999999999,\"schema\":1.0,\"status\":\"fault\"," CONFIG "}", 1},
    {GOOD "\n{\"schema\":1,\"sta", 1, 2},
    {GOOD "\n{\"schema\":1,\"sta\n", 1, 2},
    {GOOD "\n{\"schema\":1,\"sta\n" GOOD "\n", .problem = "f:2: the record is cut short"},
    {"[" GOOD ",", .problem = "f:1: the file ends inside an array"},
    {"{\n\"schema\": 1,\n", .problem = "f:1: the file ends inside this record"},
    {GOOD "\n{\n\"schema\": 1,\n\"status\" \"ok\"\n}", .problem = "f:4: invalid JSON"},
    {GOOD "\n{\"schema\":1,\"kvm_stats\":{\"a\":01}}", .problem = "f:2: invalid JSON"},
    {GOOD "\n{\"schema\":1,\"kvm_stats\":{\"a\":[1,]}}", .problem = "f:2: invalid JSON"},
    {GOOD "\n\nlock,ops\n", .problem = "f:3: expected a JSON record"},
    {"{\"schema\":2}", .problem = "f:1: schema 2 is newer"},
    {"{\"name\":\"x\"}", .problem = "not a spinvisor record"},
    {"{\"schema\":1,\"status\":\"fine\"}", .problem = "unknown status 'fine'"},
    {"{\"schema\":1,\"status\":\"ok\"," CONFIG ",\"result\":{\"ops_per_s\":\"5\"}}",
     .problem = "result.ops_per_s"},
    {"{\"a\":[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[[1", .problem = "limit of 32"},
};

START_TEST(file_is_read_or_its_fault_is_placed)
{
    struct reader reader;
    struct error error = {0};
    bool ok = read_bytes(files[_i].text, strlen(files[_i].text), &reader, &error);

    ck_assert_msg(ok == !files[_i].problem, "%s", error.text);
    if (ok) {
        ck_assert_uint_eq(reader.records, files[_i].records);
        ck_assert_uint_eq(reader.torn_line, files[_i].torn_line);
    } else {
        assert_contains(error.text, files[_i].problem);
    }
}

START_TEST(oversized_record_is_refused)
{
    AUTO_FREE char *text = formatted("{\"a\":\"%*s\"}", MAX_RECORD_BYTES, "");
    struct reader reader;
    struct error error;

    ck_assert(!read_bytes(text, strlen(text), &reader, &error));
    assert_contains(error.text, "limit of 8 MiB");
}

/* Runs that differ in the platform share no table. Others only get rows of their own. */
static const struct {
    const char *part, *key;
    size_t platforms;
} differences[] = {
    {"host", "name", 2},          {"host", "kernel", 2},         {"host", "ple_gap", 2},
    {"host", "emulator", 2},      {"config", "exit_reasons", 2}, {"config", "kvm_options", 2},
    {"config", "ring", 2},        {"config", "wake", 2},         {"config", "hold_ns", 1},
    {"config", "label", 1},       {"config", "tune", 1},         {"config", "sched_features", 2},
    {"config", "kernel_args", 2}, {"host", "emulated_cpu", 2},
};

START_TEST(different_hosts_and_settings_are_never_pooled)
{
    json_auto_t *record = json_loads(GOOD, 0, NULL);
    const char *key = differences[_i].key;
    json_t *other = strcmp(key, "tune") ? json_string("x") : json_pack("{si}", "a", 1);
    struct summary summary = {0};

    json_put(record, "host", json_object());
    summary_add(&summary, record);
    json_put(json_at(record, "config"), "seed", json_integer(9));
    summary_add(&summary, record);
    ck_assert_uint_eq(summary.group_count, 1);
    json_put(json_at(record, differences[_i].part), key, other);
    summary_add(&summary, record);
    ck_assert_uint_eq(summary.group_count, 2);
    ck_assert_uint_eq(summary.platform_count, differences[_i].platforms);
    summary_free(&summary);
}

Suite *records_suite(void)
{
    Suite *suite = suite_create("records");
    TCase *tests = add_case(suite, "records");

    add_tests(tests, file_is_read_or_its_fault_is_placed, COUNT_OF(files));
    add_tests(tests, oversized_record_is_refused, 1);
    add_tests(tests, different_hosts_and_settings_are_never_pooled, COUNT_OF(differences));
    return suite;
}
