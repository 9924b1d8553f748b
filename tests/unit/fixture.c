/* The host that the tests share, and plans and records made on it. */
#include "tests/unit/fixture.h"

#include "harness/base/interrupt.h"
#include "harness/host/cpus.h"
#include "harness/measure/measure.h"

struct host host;
static struct error no_kvm;

static void open_host(void)
{
    struct host_needs needs = {.cpus = cpus_allowed(), .needs_kvm = true, .may_trace_exits = true};

    measure_prepare(&host, &needs, 2 * MS_NS, &no_kvm);
}

static void close_host(void)
{
    host_close(&host);
}

TCase *add_host_case(Suite *suite, const char *name)
{
    TCase *tests = add_case(suite, name);

    tcase_add_unchecked_fixture(tests, open_host, close_host);
    return tests;
}

bool has_kvm_wake(enum mode mode)
{
    return mode == RING0_KVM || mode == RING3_KVM;
}

const char *mode_lacks(enum mode mode)
{
    if (mode != NATIVE && !host.has_kvm)
        return no_kvm.text;
    if (has_kvm_wake(mode) && host.kvm_wake == SUPPORT_ABSENT)
        return "this host has no kvm wake path";
    return NULL;
}

int pcpu_count(void)
{
    cpu_set_t allowed = cpus_allowed();

    return CPU_COUNT(&allowed) > 1 ? 2 : 1;
}

static void prefer(struct settings *settings, enum flag_id id, const char *text)
{
    if (!settings->text[id])
        settings->text[id] = text;
}

struct plan plan_for(enum mode mode, struct settings settings)
{
    struct config config;
    struct error error;

    if (mode == NATIVE) {
        prefer(&settings, FLAG_NATIVE, "");
    } else {
        prefer(&settings, FLAG_RING, mode == RING0_KVM || mode == RING0_VMM ? "0" : "3");
        prefer(&settings, FLAG_WAKE, has_kvm_wake(mode) ? "kvm" : "vmm");
    }
    prefer(&settings, FLAG_PCPUS, pcpu_count() > 1 ? "2" : "1");
    prefer(&settings, FLAG_WARMUP, "0");
    prefer(&settings, FLAG_DURATION, "10ms");

    bool ok = config_parse(&config, &settings, &error) && config_bind(&config, &host, &error);

    ck_assert_msg(ok, "%s", error.text);

    struct plan plan = plan_of(&config, &host);

    plan.grace_ns = MINUTE_NS;
    plan.traces_exits = plan.counts_pause_exits = false; /* slow to undo, so only where tested */
    return plan;
}

struct plan exercise_for(enum mode mode, const struct program *program, const char *vcpus,
                         uint64_t rounds)
{
    struct plan plan = plan_for(mode, SETTINGS([FLAG_VCPUS] = vcpus));

    plan_set_program(&plan, program, rounds, MINUTE_NS);
    return plan;
}

struct session *run_plan(const struct plan *plan)
{
    struct error error;
    struct session *session = session_run(plan, &host, NO_INTERRUPT, &error);

    ck_assert_msg(session, "%s", error.text);
    return session;
}

json_t *record_of(const struct plan *plan, const char *status)
{
    AUTO_SESSION struct session *session = run_plan(plan);
    json_t *record = json_object();

    record_add_results(record, session);
    if (plan->jobs[0].log_capacity) {
        struct stalls stalls = stalls_find(session);

        json_put(record, "stalls", record_stalls(&stalls));
        stalls_free(&stalls);
    }
    ck_assert_msg(!strcmp(text_at(record, "status"), status), "the status is %s, not %s: %s",
                  text_at(record, "status"), status, text_at(record, "detail"));
    return record;
}

int64_t count_at(const json_t *record, const char *path)
{
    ck_assert_msg(json_is_number(json_at(record, path)), "%s is not a number", path);
    return (int64_t)number_at(record, path);
}

int64_t vcpu_count_at(const json_t *record, size_t vcpu, const char *path)
{
    return count_at(json_array_get(json_at(record, "vcpus"), vcpu), path);
}
