#include "harness/sweep/measure.h"

#include "harness/base/files.h"
#include "harness/records/reader.h"
#include "harness/stalls/stalls.h"

bool measure_adopt_calibration(struct host *host, const json_t *record)
{
    struct calibration found = {number_at(record, "host.work_ns"),
                                number_at(record, "host.pause_ns")};
    bool plausible =
        fmin(found.work_ns, found.pause_ns) > 0.01 && found.work_ns + found.pause_ns < 1e6;

    if (plausible)
        host->calibration = found;
    return plausible;
}

static void keep_first(void *first, json_t *record)
{
    if (!*(json_t **)first)
        *(json_t **)first = json_incref(record);
}

bool measure_prepare(struct host *host, const struct settings *settings, uint64_t calibration_ns,
                     struct error *error)
{
    const char *path = settings->text[FLAG_CALIBRATION];
    json_auto_t *first = NULL;
    struct reader reader = {.consume = keep_first, .context = &first};

    host_describe(host);
    if (path && !reader_read_path(&reader, path, error))
        return FAIL_IN(error, "--calibration");
    host_calibrate(host, calibration_ns);
    if (!settings->text[FLAG_NATIVE] && !host_try_kvm(host, error))
        return false;
    return !path || measure_adopt_calibration(host, first) ||
           FAIL(error, ERROR_USAGE,
                "--calibration: %s has no record with host.work_ns and host.pause_ns", path);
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

bool measure(const struct config *config, const struct host *host, const char *trace_path,
             json_t *record, struct error *error)
{
    struct plan plan = config_plan(config, host);
    AUTO_SESSION struct session *session = session_run(&plan, host, error);
    bool ok = true;

    if (!session) {
        PUT(record, "detail", json_text(error->text));
        return false;
    }
    record_add_results(record, session);
    if (config->stalls) {
        struct stalls stalls = stalls_find(session);

        PUT(record, "stalls", stalls_json(&stalls));
        ok = !trace_path || write_trace(&stalls, record, trace_path, error);
        stalls_free(&stalls);
    }
    record_add_warnings(record, session);
    return ok;
}
