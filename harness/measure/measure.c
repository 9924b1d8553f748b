/* The one path from a configuration, through a session, to a record. */
#include "harness/measure/measure.h"

#include "harness/base/output.h"
#include "harness/measure/trial.h"
#include "harness/records/reader.h"

void needs_add(struct host_needs *needs, const struct config *config)
{
    CPU_OR(&needs->cpus, &needs->cpus, &config->cpus);
    needs->longest_ns = later(needs->longest_ns, config->warmup_ns + config->duration_ns);
    needs->most_vcpus = later(needs->most_vcpus, config_all_vcpus(config));
    needs->needs_kvm |= !config->native;
    needs->needs_groups |= config->groups != GROUPS_NONE;
    needs->may_trace_exits |= config->exit_reasons != CHOICE_OFF;
}

struct host_needs needs_of(const struct config *config)
{
    struct host_needs needs = {0};

    needs_add(&needs, config);
    return needs;
}

bool measure_prepare(struct host *host, const struct host_needs *needs, uint64_t calibration_ns,
                     struct error *error)
{
    host_describe(host);
    if (needs->needs_groups)
        delegation_ask(&host->delegation);
    cpu_groups_remove_stale(&host->delegation);
    host_calibrate(host, &needs->cpus, calibration_ns);
    return needs->needs_kvm ? trial_kvm(host, needs->may_trace_exits, error) : true;
}

bool calibration_of(const json_t *record, struct calibration *calibration)
{
    struct calibration found = {number_at(record, "host.work_ns"),
                                number_at(record, "host.pause_ns")};
    bool is_plausible =
        fmin(found.work_ns, found.pause_ns) > 0.01 && found.work_ns + found.pause_ns < 1e6;

    if (is_plausible)
        *calibration = found;
    return is_plausible;
}

static void keep_first(void *first, json_t *record)
{
    if (!*(json_t **)first)
        *(json_t **)first = json_incref(record);
}

bool calibration_read(const char *path, struct calibration *calibration, struct error *error)
{
    json_auto_t *first = NULL;
    struct reader reader = {.consume = keep_first, .context = &first};

    if (!reader_read_path(&reader, path, error))
        return FAIL_IN(error, "--calibration");
    if (!calibration_of(first, calibration))
        return FAIL(error, ERROR_USAGE, NO_CALIBRATION, path);
    return true;
}

static bool write_trace(const struct stalls *stalls, const json_t *record, const char *path,
                        struct error *error)
{
    FILE *out = output_open(path, error);

    if (!out)
        return false;
    stalls_write_trace(stalls, text_at(record, "command"), out);
    return output_close(out, path, error);
}

static void print_interval(const struct session *session)
{
    record_print_interval(session, session->plan.context);
}

bool measure(const struct config *config, const struct host *host, struct run_outputs outputs,
             int interrupt_fd, struct measurement *measurement, struct error *error)
{
    json_t *record = record_begin(config, host);
    struct plan plan = plan_of(config, host);

    plan.on_interval = outputs.intervals ? print_interval : NULL;
    plan.context = outputs.intervals;

    AUTO_SESSION struct session *session = session_run(&plan, host, interrupt_fd, error);
    bool ok = true;

    *measurement = (struct measurement){.result.status = STATUS_FAULT, .record = record};
    if (!session) {
        json_put(record, "detail", json_text(error->text));
        return false;
    }
    measurement->has_run = true;
    measurement->result = session->result;
    record_add_results(record, session);
    if (config->stalls) {
        struct stalls stalls = stalls_find(session);

        measurement->stalls = stalls.counts;
        json_put(record, "stalls", record_stalls(&stalls));
        if (outputs.trace_path)
            ok = write_trace(&stalls, record, outputs.trace_path, error);
        stalls_free(&stalls);
    }
    record_add_warnings(record, session, &measurement->stalls);
    return ok;
}
