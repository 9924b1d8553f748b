/* A comparison as JUnit XML. It has a failure just when the command exits 1. */
#include "harness/base/junit.h"
#include "harness/base/memory.h"
#include "harness/report/compare.h"

enum case_result { PASSED, SKIPPED, FAILED };

struct test_case {
    const struct summary *summary;
    const struct group *group;
    enum case_result result;
    char *message;
};

struct test_cases {
    struct test_case *items;
    size_t count;
    enum case_result unsettled;
};

static enum case_result result_of(const struct test_cases *cases, enum verdict verdict)
{
    if (verdict >= VERDICT_SLOWER)
        return FAILED;
    return verdict >= VERDICT_TOO_FEW ? cases->unsettled : PASSED;
}

static void add_pair(struct test_cases *cases, const struct comparison *comparison,
                     const struct pair *pair)
{
    struct test_case test = {comparison->new, pair->new, PASSED, NULL};
    size_t length;
    FILE *out = or_exit(open_memstream(&test.message, &length));

    for (enum gate gate = 0; gate < GATES; gate++) {
        enum case_result result = result_of(cases, pair->judgements[gate].verdict);

        if (!comparison->is_gated[gate])
            continue;
        fprintf(out, "%s%s %s: %s", ftell(out) ? "; " : "", gate_types[gate].title,
                change_text(pair->judgements[gate].change).text,
                verdict_text(comparison, pair, gate).text);
        if (result > test.result)
            test.result = result;
    }
    if (group_failures(pair->new))
        fprintf(out, "; %s failed in NEW", counted(group_failures(pair->new), "run").text);
    if (pair->new->statuses[STATUS_VIOLATION] && cases->unsettled == FAILED)
        test.result = FAILED;
    fclose(out);
    *APPEND(cases->items, cases->count) = test;
}

static struct short_text key_of(const char *side, const struct group *group)
{
    return short_text("%s %p", side, (const void *)group);
}

static void add_unpaired(struct test_cases *cases, const struct comparison *comparison)
{
    const struct summary *old = comparison->old, *new = comparison->new;
    json_auto_t *paired = json_object();

    for (size_t i = 0; i < comparison->count; i++) {
        json_put(paired, key_of("old", comparison->pairs[i].old).text, json_true());
        json_put(paired, key_of("new", comparison->pairs[i].new).text, json_true());
    }
    for (size_t i = 0; i < old->group_count; i++)
        if (!json_object_get(paired, key_of("old", old->groups[i]).text))
            *APPEND(cases->items, cases->count) = (struct test_case){
                old, old->groups[i], cases->unsettled, copy_text("missing from NEW")};
    for (size_t i = 0; i < new->group_count; i++) {
        uint32_t failures = group_failures(new->groups[i]);

        if (!json_object_get(paired, key_of("new", new->groups[i]).text))
            *APPEND(cases->items, cases->count) = (struct test_case){
                new, new->groups[i], failures ? FAILED : SKIPPED,
                formatted("no match in OLD; %s failed", counted(failures, "run").text)};
    }
}

/* The name leaves out the kernel and a file's one label, so CI can follow a case over builds. */
static void put_case(const struct test_case *test, uint64_t shown, FILE *out)
{
    const json_t *host = test->summary->platforms[test->group->platform].host;
    AUTO_FREE char *series = group_series(test->group);
    AUTO_FREE char *settings = group_settings(test->group, shown);
    AUTO_FREE char *name = formatted("%s, %s", series, settings);

    junit_begin_case(out, text_at(host, "name"), name, 0);
    if (test->result != PASSED)
        junit_put_result(out, test->result == FAILED ? "failure" : "skipped", test->message);
    fputs("<system-out>", out);
    junit_put_text(out, test->message);
    fputs("</system-out></testcase>\n", out);
}

bool compare_save_junit(const struct comparison *comparison, bool is_strict, const char *path,
                        struct error *error)
{
    struct test_cases cases = {.unsettled = is_strict ? FAILED : SKIPPED};
    struct junit_totals totals = {0};
    uint64_t shown = ~mask_of(FLAG_LABEL) |
                     groups_varying(comparison->new->groups, comparison->new->group_count);

    for (size_t i = 0; i < comparison->count; i++)
        add_pair(&cases, comparison, &comparison->pairs[i]);
    add_unpaired(&cases, comparison);
    for (; totals.tests < cases.count; totals.tests++) {
        totals.failures += cases.items[totals.tests].result == FAILED;
        totals.skipped += cases.items[totals.tests].result == SKIPPED;
    }

    FILE *out = junit_begin("compare", totals, path, error);

    for (size_t i = 0; i < cases.count; i++) {
        if (out)
            put_case(&cases.items[i], shown, out);
        free(cases.items[i].message);
    }
    free(cases.items);
    return out && junit_end(out, path, error);
}
