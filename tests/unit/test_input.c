/* Numbers and names as users write them, and their text as we write it out. */
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/host/cpus.h"
#include "tests/unit/fixture.h"

static const struct {
    const char *text;
    uint64_t ns;
    const char *problem;
} times[] = {
    {"0", 0},
    {"400ns", 400},
    {"2us", 2000},
    {"2µs", 2000},
    {"2μs", 2000},
    {"1.5MS", 1500000},
    {".5s", 500000000},
    {"2 ms", 2000000},
    {"60m", 60 * MINUTE_NS},
    {"5", .problem = "needs a unit"},
    {"5h", .problem = "unknown unit"},
    {"-1s", .problem = "not a time"},
    {"", .problem = "not a time"},
    {"nan", .problem = "not a time"},
    {"1e3s", .problem = "unknown unit"},
    {"0.5ns", .problem = "finer"},
    {"61m", .problem = "out of range"},
    {"18446744073709551615m", .problem = "out of range"},
    {"18446744073709551616ns", .problem = "not a time"},
};

START_TEST(time_is_parsed_exactly_or_refused)
{
    struct error error = {0};
    uint64_t ns, again;

    ck_assert_int_eq(parse_time(times[_i].text, 0, 60 * MINUTE_NS, &ns, &error),
                     !times[_i].problem);
    if (times[_i].problem) {
        assert_contains(error.text, times[_i].problem);
        return;
    }
    ck_assert_uint_eq(ns, times[_i].ns);
    ck_assert(parse_time(time_text(ns).text, 0, 60 * MINUTE_NS, &again, &error) && again == ns);
}

static const struct {
    const char *text;
    double value; /* 0 if it is refused */
} ratios[] = {{"2", 2},     {"2:1", 2},     {"2x", 2}, {"2X", 2}, {"1.5", 1.5},
              {"1:2", 0.5}, {"1.5:0.5", 3}, {"0"},     {"1:0"},   {"2:"},
              {"x"},        {"2:1x"},       {"-2"},    {"1..5"}};

START_TEST(ratio_is_parsed_or_refused)
{
    struct fraction ratio;
    struct error error;
    bool ok = parse_ratio(ratios[_i].text, &ratio, &error);

    ck_assert_double_eq(ok ? (double)ratio.over / (double)ratio.under : 0, ratios[_i].value);
}

static const struct {
    const char *text;
    const char *canonical; /* NULL if it is refused */
} cpu_lists[] = {{"0-3,8", "0-3,8"},
                 {"3,1,2", "1-3"},
                 {"1023", "1023"},
                 {"1024"},
                 {"3-1"},
                 {"0,"},
                 {""},
                 {"0,0"},
                 {"-1"},
                 {"99999999999999999999"}};

START_TEST(cpu_list_is_parsed_or_refused)
{
    cpu_set_t cpus;
    struct error error;
    AUTO_FREE char *text = cpus_parse(cpu_lists[_i].text, &cpus, &error) ? cpus_text(&cpus) : NULL;

    ck_assert_pstr_eq(text, cpu_lists[_i].canonical);
}

START_TEST(spins_become_counts_by_calibration)
{
    host.calibration = (struct calibration){.work_ns = 0.5, .pause_ns = 25};

    struct job job =
        plan_for(NATIVE,
                 SETTINGS([FLAG_SPIN] = "50us", [FLAG_TAU] = "2048spins", [FLAG_HOLD] = "400ns"))
            .jobs[0];

    ck_assert_uint_eq(job.spin_count, 2000);
    ck_assert_uint_eq(job.tau_count, 2048);
    ck_assert_uint_eq(job.hold_count, 800);
    ck_assert_uint_eq(plan_for(NATIVE, SETTINGS([FLAG_TAU] = "INF")).jobs[0].tau_count,
                      SPIN_FOREVER);
}

START_TEST(numbers_are_rounded_for_people)
{
    ck_assert_str_eq(rounded_amount(999.6).text, "1.00k");
    ck_assert_str_eq(rounded_amount(658912).text, "659k");
    ck_assert_str_eq(rounded_amount(0).text, "0");
    ck_assert_str_eq(rounded_amount(NAN).text, "n/a");
    ck_assert_str_eq(rounded_time(999999).text, "1.00 ms");
    ck_assert_str_eq(rounded_time(16.04e6).text, "16.0 ms");
    ck_assert_str_eq(rounded(0.95).text, "0.950");
}

static const struct {
    void (*put)(FILE *, const char *);
    const char *text, *written;
} escapes[] = {
    {put_csv, "=1+1", "\"'=1+1\""},
    {put_csv, " @x", "\"' @x\""},
    {put_csv, "-2+3", "\"'-2+3\""},
    {put_csv, "-2.5", "-2.5"},
    {put_csv, "a,\"b\"", "\"a,\"\"b\"\"\""},
    {put_xml, "<a b='c'>&\a", "&#60;a b=&#39;c&#39;&#62;&#38;\\x07"},
    {put_markdown, "a|*b*\n<i>", "a\\|\\*b\\*\\x0a&#60;i&#62;"},
    {put_shell, "it's $HOME", "'it'\\''s $HOME'"},
    {put_shell, "", "''"},
    {put_gnuplot, "a'`b`\n", "'a\ufdd0`b`\\x0a'"},
    {put_plain, "\033[2Jé\xc2\x9b", "\\x1b[2Jé\\xc2\\x9b"},
};

START_TEST(text_stays_text)
{
    char written[128] = "";
    FILE *out = fmemopen(written, sizeof written, "w");

    escapes[_i].put(out, escapes[_i].text);
    fclose(out);
    ck_assert_str_eq(written, escapes[_i].written);
}

Suite *input_suite(void)
{
    Suite *suite = suite_create("input");
    TCase *tests = add_host_case(suite, "input");

    add_tests(tests, time_is_parsed_exactly_or_refused, COUNT_OF(times));
    add_tests(tests, ratio_is_parsed_or_refused, COUNT_OF(ratios));
    add_tests(tests, cpu_list_is_parsed_or_refused, COUNT_OF(cpu_lists));
    add_tests(tests, spins_become_counts_by_calibration, 1);
    add_tests(tests, numbers_are_rounded_for_people, 1);
    add_tests(tests, text_stays_text, COUNT_OF(escapes));
    return suite;
}
